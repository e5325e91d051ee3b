//! The server on loopback, with no meter behind it.

use std::net::SocketAddr;
use std::time::Duration;

use proptest::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use super::ModbusServer;
use crate::config::Config;
use crate::util::testing::{bytes, seeded};
use crate::util::text::Source;

const LOOPBACK: &str = "listen = '127.0.0.1:0'";
const READ: &str = "12 34 00 00 00 06 07 04 00 00 00 02";
const UNKNOWN_UNIT: &str = "12 34 00 00 00 03 07 84 0A";

async fn configure(server: &mut ModbusServer, keys: &str) -> SocketAddr {
    let config = Config::parse(&Source::new("config.toml", &format!("[modbus_server]\n{keys}"))).unwrap();
    server.configure(&config, std::iter::empty()).await;
    loop {
        if let Some(socket) = server.state.lock().socket.clone() {
            return socket.unwrap();
        }
        tokio::task::yield_now().await;
    }
}

async fn start(keys: &str) -> (ModbusServer, SocketAddr) {
    let mut server = ModbusServer::default();
    let address = configure(&mut server, keys).await;
    (server, address)
}

/// From 127.0.0.`host`.
async fn connect(host: u8, address: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, host], 0).into()).unwrap();
    socket.connect(address).await.unwrap()
}

async fn is_served(client: &mut TcpStream) -> bool {
    let (sent, mut reply) = (client.write_all(&bytes(READ)).await, [0; 9]);
    sent.is_ok() && client.read_exact(&mut reply).await.is_ok() && reply == *bytes(UNKNOWN_UNIT)
}

#[tokio::test]
async fn only_listed_hosts_come_in_and_a_reload_puts_the_others_out() {
    let (mut server, address) = start(&format!("{LOOPBACK}\nallow = ['127.0.0.2', '127.0.0.4/31']")).await;
    let mut clients = Vec::new();
    for (host, is_listed) in [(1, false), (2, true), (3, false), (5, true)] {
        clients.push(connect(host, address).await);
        assert_eq!(is_served(clients.last_mut().unwrap()).await, is_listed, "{host}");
    }
    assert!(server.state.lock().health().unwrap().summary.contains("2 connections; last turned away 127.0.0.3"));
    configure(&mut server, &format!("{LOOPBACK}\nallow = '127.0.0.5'")).await;
    assert!(!is_served(&mut clients[1]).await && is_served(&mut clients[3]).await);
}

#[tokio::test]
async fn a_host_that_leaves_connections_open_loses_only_its_own() {
    let (server, address) = start(&format!("{LOOPBACK}\nmax_connections = 4")).await;
    let (mut quiet, mut leaked) = (connect(2, address).await, Vec::new());
    for _ in 0..10 {
        leaked.push(connect(3, address).await);
        assert!(is_served(leaked.last_mut().unwrap()).await);
    }
    assert_eq!(server.state.lock().clients.count(), 4);
    assert!(is_served(&mut quiet).await && is_served(&mut leaked[7]).await && !is_served(&mut leaked[6]).await);
}

#[tokio::test]
async fn connections_that_never_ask_push_out_no_working_one() {
    let (_server, address) = start(&format!("{LOOPBACK}\nmax_connections = 4")).await;
    let (mut working, mut mute) = (connect(1, address).await, Vec::new());
    assert!(is_served(&mut working).await);
    for _ in 0..10 {
        mute.push(connect(1, address).await);
    }
    assert!(is_served(&mut mute[9]).await && is_served(&mut working).await && !is_served(&mut mute[6]).await);
}

#[tokio::test]
async fn a_silent_client_and_half_a_frame_are_closed_after_the_idle_time() {
    let (_server, address) = start(&format!("{LOOPBACK}\nidle_timeout = '1s'")).await;
    let (mut silent, mut halfway) = (connect(1, address).await, connect(1, address).await);
    let start = std::time::Instant::now();
    halfway.write_all(&bytes(READ)[..9]).await.unwrap();
    for client in [&mut silent, &mut halfway] {
        assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
    }
    assert!(start.elapsed() >= Duration::from_millis(900));
}

/// Mostly sound, with each field wrong now and then. Short writes with wrong counts are what tokio-modbus panics on.
fn frame() -> impl Strategy<Value = Vec<u8>> {
    let function = prop_oneof![3 => 3..=4u8, 3 => prop::sample::select(&[1, 2, 5, 6, 8, 0x0F, 0x10, 0x16, 0x17, 0x2B][..]), 1 => any::<u8>()];
    let byte = || prop_oneof![0..3u8, any::<u8>()];
    let data = prop_oneof![
        6 => prop::collection::vec(byte(), 4),
        3 => prop::collection::vec(byte(), 0..12),
        1 => prop::collection::vec(byte(), 248..260),
    ];
    let damage = prop::option::weighted(0.1, (2..6usize, any::<u8>()));
    (any::<[u8; 3]>(), function, data, damage).prop_map(|([high, low, unit], function, data, damage)| {
        let [long, short] = (data.len() as u16 + 2).to_be_bytes();
        let mut frame = [&[high, low, 0, 0, long, short, unit, function][..], &data].concat();
        damage.into_iter().for_each(|(index, byte)| frame[index] = byte);
        frame
    })
}

/// What the Modbus TCP specification has a read-only gateway with no units say, up to the first malformed frame.
fn replies_to(mut stream: &[u8]) -> Vec<u8> {
    let mut results = Vec::new();
    while stream.len() >= 8 {
        let field = |at: usize| usize::from(stream[at]) * 256 + usize::from(stream[at + 1]);
        let (protocol, length, function) = (field(2), field(4), stream[7]);
        let is_read = function == 3 || function == 4;
        if protocol != 0 || !(2..=254).contains(&length) || stream.len() < 6 + length || (is_read && length != 6) {
            break;
        }
        results.extend([
            stream[0],
            stream[1],
            0,
            0,
            0,
            3,
            stream[6],
            function | 0x80,
            if is_read { 0x0A } else { 0x01 },
        ]);
        stream = &stream[6 + length..];
    }
    results
}

#[test]
fn any_bytes_in_any_pieces_get_the_right_exceptions_and_disturb_no_other_client() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (_server, address) = runtime.block_on(start(LOOPBACK));
    let bystander = std::cell::RefCell::new(runtime.block_on(connect(1, address)));
    let exchange = async |stream: &[u8], piece: usize| {
        let (mut client, mut results) = (connect(1, address).await, Vec::new());
        client.set_nodelay(true).unwrap();
        // The server may close at any point.
        for piece in stream.chunks(piece) {
            let _ = client.write_all(piece).await;
            tokio::task::yield_now().await;
        }
        let _ = client.shutdown().await;
        let _ = client.read_to_end(&mut results).await;
        results
    };
    let too_few_coils = bytes("00 01 00 00 00 08 01 0F 00 00 00 40 01 FF");
    assert_eq!(runtime.block_on(exchange(&too_few_coils, 99)), bytes("00 01 00 00 00 03 01 8F 01"));
    proptest!(seeded(400), |(frames in prop::collection::vec(frame(), 1..8), piece in 1..300usize)| {
        let stream = frames.concat();
        prop_assert_eq!(runtime.block_on(exchange(&stream, piece)), replies_to(&stream));
        prop_assert!(runtime.block_on(is_served(&mut bystander.borrow_mut())));
    });
}
