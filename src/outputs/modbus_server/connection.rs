//! One client's connection. tokio-modbus's server is not used, because its parser panics on some malformed writes,
//! buffers frames of up to 64 KB, and waits for ever.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_modbus::ExceptionCode;

use super::state::{CloseReason, RequestResult, ServerState};
use crate::bus::frame::{EXCEPTION_FLAG, TCP_HEADER, read_reply};
use crate::bus::{Framing, Read};
use crate::bus_task::relay::RelayError;
use crate::util::shared::Shared;

const MOST_WORDS: u16 = 125;

/// Why a connection ends. None if the other side has gone.
struct End(Option<CloseReason>);

impl From<io::Error> for End {
    fn from(_: io::Error) -> Self {
        Self(None)
    }
}

pub struct ClientConnection {
    pub client: TcpStream,
    pub state: Shared<ServerState>,
    pub last_request: Shared<Option<Instant>>,
}

impl ClientConnection {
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
        let limit = self.state.lock().config.as_ref().ok_or(End(None))?.idle_timeout;
        let idle = |_| End(Some(CloseReason::Idle));
        let request = timeout(limit, read_frame(&mut self.client)).await.map_err(idle)??;
        *self.last_request.lock() = Some(Instant::now());
        let [high, low, _, _, _, _, unit, function, ref data @ ..] = request[..] else { return Err(End(None)) };
        let (result, answer) = match (function, data) {
            (3 | 4, &[at_high, at_low, count_high, count_low]) => {
                let (at, count) = (u16::from_be_bytes([at_high, at_low]), u16::from_be_bytes([count_high, count_low]));
                self.read(unit, Read { function, at, count }).await
            }
            (3 | 4, _) => return Err(End(Some(CloseReason::Malformed))),
            _ => (RequestResult::Forbidden, Err(ExceptionCode::IllegalFunction)),
        };
        self.state.lock().note_result(result);
        let pdu = match answer {
            Ok(words) => read_reply(function, &words),
            Err(exception) => vec![function | EXCEPTION_FLAG, exception.into()],
        };
        let reply = Framing::Tcp.wrap(u16::from_be_bytes([high, low]), unit, &pdu);
        Ok(timeout(limit, self.client.write_all(&reply)).await.map_err(idle)??)
    }

    async fn read(&self, unit: u8, read: Read) -> (RequestResult, Result<Vec<u16>, ExceptionCode>) {
        let route = self.state.lock().routes.iter().find(|route| route.unit == unit).cloned();
        let Some(route) = route else {
            return (RequestResult::UnknownUnit, Err(ExceptionCode::GatewayPathUnavailable));
        };
        if !(1..=MOST_WORDS).contains(&read.count) {
            return (RequestResult::Refused, Err(ExceptionCode::IllegalDataValue));
        }
        match route.relay.read(route.address, read).await {
            Ok(served) if served.has_waited => (RequestResult::Read, Ok(served.words)),
            Ok(served) => (RequestResult::Cached, Ok(served.words)),
            Err(RelayError::Withheld) => (RequestResult::Forbidden, Err(ExceptionCode::IllegalDataAddress)),
            Err(RelayError::ByMeter(code)) => (RequestResult::Refused, Err(ExceptionCode::new(code))),
            Err(RelayError::Busy) => (RequestResult::Busy, Err(ExceptionCode::ServerDeviceBusy)),
            Err(RelayError::Unanswered) => (RequestResult::Unanswered, Err(ExceptionCode::GatewayTargetDevice)),
        }
    }
}

async fn read_frame(stream: &mut TcpStream) -> Result<Vec<u8>, End> {
    let mut frame = vec![0; TCP_HEADER];
    stream.read_exact(&mut frame).await?;
    // The protocol id is 0, and the length counts the unit id and the PDU.
    let [_, _, 0, 0, 0, length @ 2..=254, _] = frame[..] else { return Err(End(Some(CloseReason::Malformed))) };
    frame.resize(TCP_HEADER - 1 + usize::from(length), 0);
    stream.read_exact(&mut frame[TCP_HEADER..]).await?;
    Ok(frame)
}
