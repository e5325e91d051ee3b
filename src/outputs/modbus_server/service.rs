//! Answers the requests that tokio-modbus has decoded.

use futures_util::future::BoxFuture;
use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::state::{Reply, State};
use crate::bus::Read;
use crate::bus_task::relay::Refusal;
use crate::util::shared::Shared;

const MOST_WORDS: u16 = 125;

#[derive(Clone)]
pub struct Reader(pub Shared<State>);

impl Service for Reader {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = BoxFuture<'static, Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        let reader = self.clone();
        Box::pin(async move {
            let (reply, response) = reader.answer(request).await;
            reader.0.lock().note_reply(reply);
            response
        })
    }
}

impl Reader {
    async fn answer(&self, request: SlaveRequest<'static>) -> (Reply, Result<Response, ExceptionCode>) {
        let (read, respond): (_, fn(_) -> _) = match request.request {
            Request::ReadHoldingRegisters(at, count) => {
                (Read { function: 3, at, count }, Response::ReadHoldingRegisters)
            }
            Request::ReadInputRegisters(at, count) => (Read { function: 4, at, count }, Response::ReadInputRegisters),
            _ => return (Reply::Forbidden, Err(ExceptionCode::IllegalFunction)),
        };
        let route = self.0.lock().routes.iter().find(|route| route.unit == request.slave).cloned();
        let Some(route) = route else { return (Reply::UnknownUnit, Err(ExceptionCode::GatewayPathUnavailable)) };
        if !(1..=MOST_WORDS).contains(&read.count) {
            return (Reply::Refused, Err(ExceptionCode::IllegalDataValue));
        }
        match route.relay.read(route.address, read).await {
            Ok(served) => (if served.has_waited { Reply::Read } else { Reply::Cached }, Ok(respond(served.words))),
            Err(Refusal::Withheld) => (Reply::Forbidden, Err(ExceptionCode::IllegalDataAddress)),
            Err(Refusal::ByMeter(code)) => (Reply::Refused, Err(ExceptionCode::new(code))),
            Err(Refusal::Busy) => (Reply::Busy, Err(ExceptionCode::ServerDeviceBusy)),
            Err(Refusal::Unanswered) => (Reply::Unanswered, Err(ExceptionCode::GatewayTargetDevice)),
        }
    }
}
