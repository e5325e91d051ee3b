//! The server over real sockets, with a stand-in router.

use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion};

use super::connections::MAX_CONNECTIONS;
use super::{Server, WebConfig};
use crate::util::tls::provider;

const TEXT: &str = "meter_up{meter=\"incomer\"} 1\nmeter_up{meter=\"panel-a\"} 1\n";
const TLS: &str = "tls_server_config:\n  cert_file: server.crt\n  key_file: server.key\n";
/// `ann:secret`
const ANN: &str = "Authorization: Basic YW5uOnNlY3JldA==\r\n";
const PATIENCE: Duration = Duration::from_secs(60);

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "test authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self) -> (rcgen::Certificate, KeyPair) {
        let key = KeyPair::generate().unwrap();
        (CertificateParams::new(["localhost".to_owned()]).unwrap().signed_by(&key, &self.0).unwrap(), key)
    }

    /// A client that trusts this authority, and may have a certificate from another.
    fn client(&self, version: &'static SupportedProtocolVersion, certified_by: Option<&Self>) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(provider()).with_protocol_versions(&[version]).unwrap();
        let builder = builder.with_root_certificates(roots);
        match certified_by.map(Self::issue) {
            Some((certificate, key)) => builder.with_client_auth_cert(vec![certificate.into()], key.into()).unwrap(),
            None => builder.with_no_client_auth(),
        }
    }
}

struct Fixture {
    folder: tempfile::TempDir,
    authority: Authority,
    url: String,
}

impl Fixture {
    fn start(config: &str) -> Self {
        let mut fixture =
            Self { folder: tempfile::tempdir().unwrap(), authority: Authority::new(), url: String::new() };
        fixture.write("web.yml", config);
        fixture.write("ca.crt", &fixture.authority.0.pem());
        fixture.install_certificate(&fixture.authority);
        let config = WebConfig::load(&fixture.folder.path().join("web.yml")).unwrap();
        let server = Server::bind("127.0.0.1:0", config).unwrap();
        fixture.url = server.url();
        let endless =
            || async { Body::from_stream(futures_util::stream::repeat_with(|| io::Result::Ok(vec![0; 32768]))) };
        server.spawn(Router::new().route("/", get(TEXT)).route("/endless", get(endless))).unwrap();
        fixture
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn install_certificate(&self, authority: &Authority) {
        let (certificate, key) = authority.issue();
        self.write("server.crt", &certificate.pem());
        self.write("server.key", &key.serialize_pem());
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.url.split_once("://").unwrap().1).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    fn connect_tls(&self, client: ClientConfig) -> impl Read + Write {
        StreamOwned::new(
            ClientConnection::new(Arc::new(client), "localhost".try_into().unwrap()).unwrap(),
            self.connect(),
        )
    }

    fn get(&self, path: &str, headers: &str) -> String {
        String::from_utf8_lossy(&exchange(self.connect(), path, headers)).into_owned()
    }

    fn serves(&self, client: ClientConfig) -> bool {
        exchange(self.connect_tls(client), "/", "").ends_with(TEXT.as_bytes())
    }
}

/// All that arrives before the server hangs up, be it with a reset or a TLS alert.
fn exchange(mut stream: impl Read + Write, path: &str, headers: &str) -> Vec<u8> {
    let mut answer = Vec::new();
    let _ = stream.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes());
    let _ = stream.read_to_end(&mut answer);
    answer
}

fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting");
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn user(name: &str) -> String {
    format!("basic_auth_users:\n  {name}: {}\n", bcrypt::hash("secret", 4).unwrap())
}

fn client_auth(kind: &str) -> String {
    format!("{TLS}  client_ca_file: ca.crt\n  client_auth_type: {kind}\n")
}

#[test]
fn compresses_only_when_asked() {
    let server = Fixture::start("");
    assert!(server.url.starts_with("http://127.0.0.1:"));
    assert!(server.get("/", "").ends_with(TEXT));
    let answer = exchange(server.connect(), "/", "Accept-Encoding: gzip\r\n");
    let body = answer.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
    assert_eq!(io::read_to_string(flate2::read::GzDecoder::new(&answer[body..])).unwrap(), TEXT);
}

#[test]
fn every_path_needs_a_password_and_users_change_without_a_restart() {
    let server = Fixture::start(&user("ann"));
    for path in ["/", "/missing"] {
        let answer = server.get(path, "");
        assert!(answer.starts_with("HTTP/1.0 401") && answer.contains("www-authenticate: Basic"), "{answer}");
    }
    assert!(server.get("/", ANN).ends_with(TEXT));
    server.write("web.yml", &user("bob"));
    eventually(|| server.get("/", ANN).starts_with("HTTP/1.0 401"));
}

#[test]
fn tls_keeps_its_minimum_version_and_points_plain_clients_to_https() {
    for (setting, serves_tls12) in [("", true), ("  min_version: TLS12\n", true), ("  min_version: TLS13\n", false)] {
        let server = Fixture::start(&format!("{TLS}{setting}"));
        assert!(server.url.starts_with("https://"));
        assert!(server.serves(server.authority.client(&TLS13, None)));
        assert_eq!(server.serves(server.authority.client(&TLS12, None)), serves_tls12);
        assert!(server.get("/", "").ends_with("Use https:// on this port.\n"));
    }
}

#[test]
fn client_certificates_are_verified() {
    for (kind, serves_without) in [("RequireAndVerifyClientCert", false), ("VerifyClientCertIfGiven", true)] {
        let server = Fixture::start(&client_auth(kind));
        let ours = &server.authority;
        for version in [&TLS12, &TLS13] {
            assert!(server.serves(ours.client(version, Some(ours))));
            assert!(!server.serves(ours.client(version, Some(&Authority::new()))));
            assert_eq!(server.serves(ours.client(version, None)), serves_without);
        }
    }
}

#[test]
fn renewed_certificates_are_used_and_end_older_connections() {
    let server = Fixture::start(&client_auth("RequireAndVerifyClientCert"));
    let (old, new) = (&server.authority, &Authority::new());
    let mut kept = server.connect_tls(old.client(&TLS13, Some(old)));
    kept.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    kept.read_exact(&mut [0]).unwrap();

    server.install_certificate(new);
    eventually(|| server.serves(new.client(&TLS13, Some(old))));
    assert!(!server.serves(new.client(&TLS13, Some(new))));
    kept.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(io::read_to_string(kept).unwrap().matches("connection: close").count(), 1);
}

#[test]
fn a_header_may_have_16_kib() {
    let server = Fixture::start("");
    let cookie = |bytes| format!("Cookie: {}\r\n", "x".repeat(bytes));
    assert!(server.get("/", &cookie(16_000)).ends_with(TEXT));
    assert!(server.get("/", &cookie(17_000)).contains(" 431 "));
}

#[test]
fn stalled_clients_make_way_for_a_scrape() {
    let server = Fixture::start("");
    let stall = |request: &str| {
        let mut stream = server.connect();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    };
    let mut oldest = stall("GET / HTTP/1.1\r\n\r\n");
    oldest.read_exact(&mut [0]).unwrap();
    let _not_reading = stall("GET /endless HTTP/1.1\r\n\r\n");
    let _crowd: Vec<_> = ["", "GET / HT"].into_iter().cycle().take(MAX_CONNECTIONS).map(stall).collect();
    assert!(server.get("/", "").ends_with(TEXT));
    assert!(io::read_to_string(oldest).unwrap().ends_with(TEXT), "closed long before it was idle for too long");
}
