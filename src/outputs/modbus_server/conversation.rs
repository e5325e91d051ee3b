//! One client's connection. Only well-formed reads go on to tokio-modbus, whose parser panics on some malformed
//! writes, buffers frames of up to 64 KB, and waits for ever.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_modbus::ExceptionCode;

use super::state::{Closed, Reply, State};
use crate::bus::Framing;
use crate::bus::frame::{EXCEPTION_FLAG, TCP_HEADER};
use crate::util::shared::Shared;

/// With the longest PDU that Modbus has.
pub const LONGEST_FRAME: usize = TCP_HEADER + 253;

/// Why a conversation ends. None if the other side has gone.
struct End(Option<Closed>);

impl From<io::Error> for End {
    fn from(_: io::Error) -> Self {
        Self(None)
    }
}

pub struct Conversation {
    pub client: TcpStream,
    /// To tokio-modbus.
    pub server: DuplexStream,
    pub state: Shared<State>,
    pub last_request: Shared<Option<Instant>>,
}

impl Conversation {
    pub async fn run(mut self) {
        let end = loop {
            match self.answer_one().await {
                // A client that sends without a pause must not keep the buses from their turn on this thread.
                Ok(()) => tokio::task::yield_now().await,
                Err(end) => break end,
            }
        };
        if let End(Some(why)) = end {
            tracing::debug!(client = ?self.client.peer_addr().ok(), "closing a Modbus connection: {why:?}");
            self.state.lock().note_closed(why, 1);
        }
    }

    async fn answer_one(&mut self) -> Result<(), End> {
        let patience = self.state.lock().config.as_ref().ok_or(End(None))?.idle_timeout;
        let idle = |_| End(Some(Closed::Idle));
        let request = timeout(patience, read_frame(&mut self.client)).await.map_err(idle)??;
        *self.last_request.lock() = Some(Instant::now());
        let reply = match request[..] {
            [_, _, _, _, _, _, _, 3 | 4, _, _, _, _] => {
                self.server.write_all(&request).await?;
                read_frame(&mut self.server).await?
            }
            [high, low, _, _, _, _, unit, function, ..] if !matches!(function, 3 | 4) => {
                self.state.lock().note_reply(Reply::Forbidden);
                let exception = [function | EXCEPTION_FLAG, ExceptionCode::IllegalFunction.into()];
                Framing::Tcp.wrap(u16::from_be_bytes([high, low]), unit, &exception)
            }
            _ => return Err(End(Some(Closed::Malformed))),
        };
        Ok(timeout(patience, self.client.write_all(&reply)).await.map_err(idle)??)
    }
}

async fn read_frame(stream: &mut (dyn AsyncRead + Unpin + Send)) -> Result<Vec<u8>, End> {
    let mut frame = vec![0; TCP_HEADER];
    stream.read_exact(&mut frame).await?;
    // The protocol id is 0, and the length counts the unit id and the PDU.
    let [_, _, 0, 0, 0, length @ 2..=254, _] = frame[..] else { return Err(End(Some(Closed::Malformed))) };
    frame.resize(TCP_HEADER - 1 + usize::from(length), 0);
    stream.read_exact(&mut frame[TCP_HEADER..]).await?;
    Ok(frame)
}
