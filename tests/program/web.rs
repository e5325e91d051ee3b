//! HTTP, from the real binary.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::common::{Bench, Daemon, eventually, stderr};

/// `ann:secret`
const ANN: &str = "Authorization: Basic YW5uOnNlY3JldA==\r\n";
const PATHS: [&str; 7] = ["/", "/status.css", "/status.js", "/metrics", "/-/healthy", "/-/ready", "/api/v1/meters"];

/// The answer's header in lower case, and its body.
fn request(daemon: &Daemon, method: &str, path: &str, headers: &str) -> (String, Vec<u8>) {
    let mut stream = TcpStream::connect(&daemon.address).unwrap();
    stream.write_all(format!("{method} {path} HTTP/1.0\r\n{headers}\r\n").as_bytes()).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    let body = answer.split_off(answer.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4);
    (String::from_utf8(answer).unwrap().to_lowercase(), body)
}

fn status(daemon: &Daemon, method: &str, path: &str, headers: &str) -> u16 {
    request(daemon, method, path, headers).0[9..12].parse().unwrap()
}

#[track_caller]
fn wait_for_page(daemon: &Daemon, path: &str, text: &str) -> String {
    eventually(|| {
        let page = daemon.get(path).1;
        if page.contains(text) { Ok(page) } else { Err(format!("{text:?} in {page}")) }
    })
}

fn user(name: &str) -> String {
    format!("basic_auth_users:\n  {name}: {}\n", bcrypt::hash("secret", 4).unwrap())
}

fn bench_without_meters() -> Bench {
    let bench = Bench::new();
    bench.config("");
    bench
}

#[test]
fn every_route_is_read_only_and_has_its_content_type() {
    let bench = bench_without_meters();
    let daemon = bench.daemon(&[]);
    let types = ["text/html", "text/css", "text/javascript", "text/plain; version=0.0.4", "text/plain", "text/plain"];
    let types = types.map(|kind| format!("{kind}; charset=utf-8")).into_iter().chain(["application/json".to_owned()]);
    for (path, kind) in PATHS.into_iter().zip(types) {
        let (head, _) = request(&daemon, "GET", path, "");
        assert!(head.contains("200 ok") && head.contains(&format!("content-type: {kind}")), "{head}");
        assert_eq!(status(&daemon, "HEAD", path, ""), 200);
        for method in ["POST", "PUT", "DELETE"] {
            assert_eq!(status(&daemon, method, path, ""), 405, "{method} {path}");
        }
    }
    assert!(request(&daemon, "POST", "/api/v1/meters/m1", "").1.starts_with(b"{\"error\":"));
    assert_eq!(daemon.get("/../config.toml").0, 404);
    assert!(daemon.get("/?open=%zz.&open&=").1.contains("sudo systemctl reload gavazzi-exporter"));
}

#[test]
fn a_scrape_of_many_chunks_is_one_gzip_stream() {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1=wm50", "--baud", "115200"]);
    bench.config(&line.bus("baud = 115200", [1]));
    let daemon = bench.daemon(&[]);
    daemon.wait_until(|metrics| metrics.0.len() > 40_000);

    let (head, body) = request(&daemon, "GET", "/metrics", "Accept-Encoding: gzip\r\n");
    assert!(head.contains("content-encoding: gzip"), "{head}");
    let text = io::read_to_string(flate2::read::GzDecoder::new(&body[..])).unwrap();
    assert!(text.contains("meter_up{meter=\"m1\"} 1\n") && text.contains("gavazzi_exporter_build_info"));
    assert!(body.len() * 3 < text.len());
}

#[test]
fn the_password_guards_every_route_and_outlasts_a_broken_file() {
    let bench = bench_without_meters();
    bench.write("web.yml", user("ann"));
    let daemon = bench.daemon(&["--web.config.file", "web.yml"]);
    let replace = |text: &str| std::fs::rename(bench.write("new.yml", text), bench.path("web.yml")).unwrap();
    replace("basic_auth_user: {}");
    daemon.process.wait_for_log("unknown field `basic_auth_user`");
    for path in PATHS {
        assert_eq!((status(&daemon, "GET", path, ""), status(&daemon, "GET", path, ANN)), (401, 200), "{path}");
    }

    replace(&user("bob"));
    let log = daemon.process.wait_for_log("reloaded web config");
    assert_eq!(log.matches("unknown field").count(), 1, "{log}");
    assert_eq!(status(&daemon, "GET", "/metrics", ANN), 401);
}

#[test]
fn a_bad_web_config_and_a_taken_port_stop_the_start() {
    let bench = bench_without_meters();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    bench.write("bad.yml", "rate_limit: {burst: 1}");
    bench.write("empty.yml", "");
    for (file, code, cause) in
        [("bad.yml", 78, "`rate_limit`"), ("missing.yml", 78, "missing.yml"), ("empty.yml", 1, "in use")]
    {
        let output = bench.run(&["--web.listen-address", &address, "--web.config.file", file]);
        assert_eq!(output.status.code(), Some(code), "{file}");
        assert!(stderr(&output).contains(cause), "{}", stderr(&output));
    }
}

#[test]
fn the_page_follows_faults_and_has_tables_only_for_open_meters() {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1-3=em540", "--baud", "115200"]);
    bench.config(&line.bus("baud = 115200\nintervals = { status = \"200ms\" }", 1..=3));
    let daemon = bench.daemon(&[]);
    let page = wait_for_page(&daemon, "/", "3 of 3 meters up");
    assert!(!page.contains("attention") && !page.contains("<table"), "{page}");

    let link = page.split_once("href=\"?").unwrap().1.split_once('#').unwrap().0;
    assert_eq!(wait_for_page(&daemon, &format!("/?{link}"), "Power factor").matches("<table").count(), 1);

    for (fault, words) in [
        ("wrong-sequence@1", "Wrong phase sequence"),
        ("alarm@1", "Alarm 1 is on"),
        ("device-fault@2", "The meter reports a fault"),
        ("dead@3", "No answer: check its address"),
    ] {
        line.inject(fault);
        wait_for_page(&daemon, "/", words);
    }
    line.inject("clear");
    eventually(|| match daemon.get("/").1 {
        page if page.contains("attention") => Err(page),
        _ => Ok(()),
    });
}
