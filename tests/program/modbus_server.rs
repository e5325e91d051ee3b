//! The Modbus TCP server of the running daemon.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use nix::sys::signal::Signal;

use crate::common::{Bench, Daemon, Simulator, eventually, stderr, stdout};

const SERVER: &str = "[modbus_server]\nlisten = \"127.0.0.1:0\"\n";
const UP: &str = "gavazzi_exporter_output_up{output=\"modbus_server\"}";

struct Client(TcpStream);

impl Client {
    fn of(daemon: &Daemon) -> Self {
        let log = daemon.process.wait_for_log("Modbus server is up on ");
        let address = log.rsplit_once("Modbus server is up on ").unwrap().1.lines().next().unwrap();
        Self(TcpStream::connect(address).unwrap())
    }

    /// The PDU of the reply. None if the connection is closed.
    fn send(&mut self, unit: u8, pdu: &[u8]) -> Option<Vec<u8>> {
        self.0.write_all(&[&[0xAB, 0xCD, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat()).ok()?;
        let mut header = [0; 7];
        self.0.read_exact(&mut header).ok()?;
        assert_eq!((&header[..5], header[6]), (&[0xAB, 0xCD, 0, 0, 0][..], unit));
        let mut reply = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut reply).ok().map(|()| reply)
    }

    /// One word or an exception. As clients do, it asks again if the server is busy.
    fn word(&mut self, unit: u8, function: u8, at: u16) -> Result<u16, u8> {
        let [high, low] = at.to_be_bytes();
        eventually(|| match self.send(unit, &[function, high, low, 0, 1]).unwrap()[..] {
            [own, 2, high, low] if own == function => Ok(Ok(u16::from_be_bytes([high, low]))),
            [flagged, code] if flagged == function + 0x80 && code != 6 => Ok(Err(code)),
            ref other => Err(format!("{other:?}")),
        })
    }

    fn until(&mut self, unit: u8, at: u16, expected: Result<u16, u8>) {
        eventually(|| {
            Some(self.word(unit, 4, at)).filter(|got| *got != expected).map_or(Ok(()), |got| Err(format!("{got:?}")))
        });
    }
}

fn reload(bench: &Bench, daemon: &Daemon, config: &str) {
    let reloads = || daemon.process.log().matches("config reloaded").count();
    let before = reloads();
    bench.config(config);
    daemon.process.signal(Signal::SIGHUP);
    eventually(|| if reloads() > before { Ok(()) } else { Err(daemon.process.log()) });
}

fn functions_on(line: &Simulator) -> Vec<String> {
    line.exchanges().iter().map(|exchange| exchange.request[..2].to_owned()).collect()
}

#[test]
fn clients_read_the_meters_and_nothing_else_passes() {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1=em540,0x1000=4321"]);
    bench.config(&format!("{SERVER}{}allow_writes = true\n", line.bus("", [2, 1])));
    let daemon = bench.daemon(&[]);
    let mut client = Client::of(&daemon);
    client.until(1, 0x000B, Ok(1760));
    assert_eq!(client.word(1, 3, 0x000B), Ok(1760));
    assert!(client.word(1, 4, 0x0000).is_ok_and(|tenths| (2200..2400).contains(&tenths)));
    assert_eq!([3, 4].map(|function| client.word(1, function, 0x1000)), [Err(0x02); 2]);
    assert_eq!([2, 3, 0].map(|unit| client.word(unit, 4, 0x0000)), [Err(0x0B), Err(0x0A), Err(0x0A)]);
    assert_eq!([0, 126].map(|count| client.send(1, &[4, 0, 0, 0, count]).unwrap()), [[0x84, 3]; 2]);
    let writes: [&[u8]; 3] =
        [&[6, 0x40, 3, 0, 1], &[16, 0x40, 3, 0, 1, 2, 0, 1], &[23, 0x10, 0, 0, 1, 0x40, 3, 0, 1, 2, 0, 1]];
    for write in writes {
        assert_eq!(client.send(1, write), Some(vec![write[0] + 0x80, 1]));
    }
    assert!(functions_on(&line).iter().all(|function| function == "03" || function == "04"));

    assert_eq!(Client::of(&daemon).send(1, &[4, 0, 0]), None);
    let metrics = daemon.wait_for("gavazzi_exporter_modbus_closed_connections_total{reason=\"malformed\"}", 1.0);
    assert_eq!(metrics.get("gavazzi_exporter_modbus_requests_total{result=\"forbidden\"}"), Some(5.0));
    assert_eq!(daemon.wait_for("gavazzi_exporter_modbus_connections", 1.0).get(UP), Some(1.0));
    assert!(daemon.get("/").1.contains("with 1 connection"));
}

#[test]
fn it_waits_for_a_port_that_is_taken_and_follows_each_reload() {
    let (bench, rival) = (Bench::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let line = bench.simulator(&["--meter", "1=wm15"]);
    let (server, bus) = (format!("[modbus_server]\nlisten = \"{}\"\n", rival.local_addr().unwrap()), line.bus("", [1]));
    bench.config(&format!("{server}{bus}"));
    let checked = bench.run(&["check"]);
    assert_eq!(stderr(&checked), "");
    assert!(stdout(&checked).contains(", for this machine only\n  unit 1 is "), "{}", stdout(&checked));
    let daemon = bench.daemon(&[]);
    daemon.wait_until(|metrics| metrics.get(UP) == Some(0.0) && metrics.get("meter_up") == Some(1.0));
    assert!(daemon.get("/").1.contains("the port is in use"));
    drop(rival);
    let mut client = Client::of(&daemon);
    client.until(1, 0x000B, Ok(1680));
    assert_eq!((daemon.metrics().get(UP), daemon.process.log().matches("server is down").count()), (Some(1.0), 1));

    reload(&bench, &daemon, &format!("{server}{bus}unit = 101\n"));
    assert_eq!([1, 101].map(|unit| client.word(unit, 4, 0x000B)), [Err(0x0A), Ok(1680)]);

    reload(&bench, &daemon, &bus);
    assert_eq!((client.send(101, &[4, 0, 0, 0, 2]), daemon.metrics().get(UP)), (None, None));

    reload(&bench, &daemon, &format!("{SERVER}{bus}"));
    eventually(|| Some(daemon.process.log()).filter(|log| log.matches("server is up").count() < 2).map_or(Ok(()), Err));
    Client::of(&daemon).until(1, 0x000B, Ok(1680));
}
