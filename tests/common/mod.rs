//! Runs the real binary, as simulator, daemon or command, in a folder of its own.
#![allow(dead_code, reason = "each test target uses its own part of this")]

pub mod broker;
mod metrics;

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

pub use metrics::Metrics;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const PATIENCE: Duration = Duration::from_secs(90);

/// Polls `check` until it gives a value. Its last error says what was still missing.
#[track_caller]
pub fn eventually<T>(mut check: impl FnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        let checking = Instant::now();
        match check() {
            Ok(value) => return value,
            Err(missing) => assert!(start.elapsed() < PATIENCE, "gave up waiting: {missing}"),
        }
        // A costly check, such as a long scrape, is made less often, to leave the processor to the other tests.
        let pause = checking.elapsed() * 10;
        std::thread::sleep(pause.clamp(Duration::from_millis(40), Duration::from_millis(200)));
    }
}

/// Runs cases that each have a line of their own at once, so that their waits overlap.
pub fn side_by_side<C: Send, T: Send, const N: usize>(cases: [C; N], run: impl Fn(C) -> T + Sync) -> [T; N] {
    std::thread::scope(|scope| {
        let threads = cases.map(|case| scope.spawn(|| run(case)));
        threads.map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

pub fn stdout(output: &Output) -> String {
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub struct Bench(tempfile::TempDir);

impl Bench {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    /// Writes the config, with a control socket of its own.
    pub fn config(&self, text: &str) {
        self.write("config.toml", format!("control_socket = \"control.sock\"\n{text}"));
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gavazzi-exporter"));
        command.current_dir(self.0.path()).arg("--config.file").arg(self.path("config.toml")).args(arguments);
        // A demo that is killed leaves its folder.
        command.env("TMPDIR", self.0.path()).env_remove("STATE_DIRECTORY");
        command.env_remove("NOTIFY_SOCKET").env_remove("JOURNAL_STREAM").stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    pub fn spawn(&self, command: &mut Command) -> Process {
        let log = tempfile::NamedTempFile::new_in(self.0.path()).unwrap().keep().unwrap();
        let child = command.stdout(log.0.try_clone().unwrap()).stderr(log.0).spawn().unwrap();
        Process { child, log: log.1 }
    }

    /// On a pseudo-terminal, unless the arguments have --listen.
    pub fn simulator(&self, arguments: &[&str]) -> Simulator {
        let frames = tempfile::NamedTempFile::new_in(self.0.path()).unwrap().keep().unwrap().1;
        let mut command = self.command(&["simulate", "--commands", "-", "--frames"]);
        command.arg(&frames).args(arguments).stdin(Stdio::piped());
        if !arguments.contains(&"--listen") {
            command.arg("--link").arg(frames.with_extension("tty"));
        }
        let process = self.spawn(&mut command);
        let device = process.wait_for_log("\n").lines().next().unwrap().to_owned();
        assert!(!device.starts_with("error"), "{device}");
        Simulator { process, device, frames }
    }

    pub fn daemon(&self, arguments: &[&str]) -> Daemon {
        self.daemon_from(&mut self.command(arguments))
    }

    pub fn daemon_from(&self, command: &mut Command) -> Daemon {
        let process = self.spawn(command.args(["--web.listen-address", "127.0.0.1:0"]));
        let address = eventually(|| {
            let log = process.log();
            let rest = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n')?.0.split_once("://"));
            rest.map(|(_, rest)| rest.split([' ', '"', '/']).next().unwrap().to_owned()).ok_or(log.clone())
        });
        Daemon { process, address }
    }
}

/// Killed when dropped.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(|| {
            Some(self.log()).filter(|log| log.contains(text)).ok_or_else(|| format!("{text:?} in\n{}", self.log()))
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.child.try_wait().unwrap().ok_or("the process to end".to_owned()))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Simulator {
    pub process: Process,
    pub device: String,
    frames: PathBuf,
}

/// The PDUs are in hex, such as "04 00 0B 00 01".
#[derive(Debug, serde::Deserialize)]
pub struct Exchange {
    pub time: f64,
    pub silence: f64,
    pub address: u8,
    pub request: String,
    pub reply: Option<String>,
}

impl Simulator {
    /// Returns once the fault applies.
    pub fn inject(&self, fault: &str) {
        let applied = || self.process.log().matches("applied").count();
        let before = applied();
        writeln!(self.process.child.stdin.as_ref().unwrap(), "{fault}").unwrap();
        eventually(|| if applied() > before { Ok(()) } else { Err(self.process.log()) });
    }

    /// A `[[bus]]` on this line, with `keys` and then a meter "mN" at each address N.
    pub fn bus(&self, keys: &str, addresses: impl IntoIterator<Item = u8>) -> String {
        let meters =
            addresses.into_iter().map(|address| format!("[[bus.meter]]\nname = \"m{address}\"\naddress = {address}\n"));
        format!("[[bus]]\nname = \"line\"\ndevice = {:?}\n{keys}\n{}", self.device, meters.collect::<String>())
    }

    pub fn exchanges(&self) -> Vec<Exchange> {
        let text = fs::read_to_string(&self.frames).unwrap();
        text.split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

pub struct Daemon {
    pub process: Process,
    pub address: String,
}

impl Daemon {
    /// The status code and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub fn metrics(&self) -> Metrics {
        Metrics(self.get("/metrics").1)
    }

    #[track_caller]
    pub fn wait_until(&self, holds: impl Fn(&Metrics) -> bool) -> Metrics {
        eventually(|| {
            let metrics = self.metrics();
            if holds(&metrics) { Ok(metrics) } else { Err(format!("{}\n{}", metrics.0, self.process.log())) }
        })
    }

    #[track_caller]
    pub fn wait_for(&self, selector: &str, value: f64) -> Metrics {
        self.wait_until(|metrics| metrics.get(selector) == Some(value))
    }
}
