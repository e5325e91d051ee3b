//! What the line learns of the adapter or gateway at its near end, and what a failure says about that.

use super::cause::{Cause, Reason};
use super::exchange::Heard;
use super::frame::Framing;
use super::framer::Seen;
use super::settings::Device;

#[derive(Default)]
pub struct Adapter {
    /// Whether a meter has answered on this connection.
    pub is_proven: bool,
    /// Whether it echoes requests; unknown until a read has been answered on this connection.
    echoes: Option<bool>,
    /// Whether a frame has ever come that shows that the gateway speaks this framing.
    is_understood: bool,
    /// Whether a reply has ever had the transaction id of its request.
    pub returns_ids: bool,
    /// It may be a server that closes the connection after each reply.
    pub may_close: bool,
}

impl Adapter {
    pub fn may_echo(&self) -> bool {
        self.echoes != Some(false)
    }

    pub fn forget_connection(&mut self) {
        self.is_proven = false;
        self.echoes = None;
    }

    pub fn forget_framing(&mut self) {
        self.is_understood = false;
    }

    /// Notes what came back for a request, and what else was on the line.
    pub fn note(&mut self, heard: &Heard, seen: Seen, is_read: bool) {
        let is_answered = matches!(heard, Heard::Reply(_));
        self.is_proven |= is_answered;
        self.is_understood |= !matches!(heard, Heard::Nothing(Reason::Timeout | Reason::Crc, _));
        self.returns_ids |= seen.own_id;
        // Only a read tells an echo from a reply, and noise may have been a damaged echo.
        if is_read && (seen.echo || is_answered && !seen.noise) {
            self.echoes = Some(seen.echo || self.echoes == Some(true));
        }
    }

    /// The gateway fault that would explain a failure. `in_header` is what was wrong with a Modbus TCP reply's header.
    pub fn likely_cause(&self, device: &Device, reason: Reason, in_header: Option<Cause>) -> Option<Cause> {
        let is_modbus_tcp = device.framing() == Framing::Tcp;
        match reason {
            // A header field is to blame only on a gateway that never gets a reply through.
            Reason::Unexpected => in_header.filter(|_| is_modbus_tcp && !self.is_proven),
            // A Modbus TCP server may hang up on RTU, but a transparent gateway passes anything on.
            Reason::Io if is_modbus_tcp => None,
            Reason::Timeout | Reason::Crc | Reason::Io if device.is_gateway() && !self.is_understood => {
                Some(if is_modbus_tcp { Cause::MayBeTransparent } else { Cause::MayBeModbusTcp })
            }
            _ => None,
        }
    }
}
