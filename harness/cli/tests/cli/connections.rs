//! Servers whose faults lie between their connections, which the reference slave cannot have.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rstest::rstest;

use crate::support::Folder;

const PROFILE: &str = r#"format = 1
name = "Two clients"
family = "modbus"
framing = "tcp"
unit = 1
functions = [3, 4]
[line]
response_timeout_ms = 500
[tcp]
connections = 2
[[area]]
table = "holding"
from = 0
to = 9
[[area]]
table = "input"
from = 0
to = 9
"#;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    ClosesTheOldest,
    TurnsTheExtraAway,
    HasOneBuffer,
    RestartsAtOneTooMany,
    DiesOfAReset,
}

#[derive(Default)]
struct Shared {
    clients: Vec<(usize, TcpStream)>,
    buffer: [u8; 12],
    is_dead: bool,
}

fn serve_client(kind: Kind, mut stream: TcpStream, shared: &Mutex<Shared>) -> std::io::Result<()> {
    let mut request = [0; 12];
    loop {
        stream.read_exact(&mut request)?;
        shared.lock().unwrap().buffer = request;
        std::thread::sleep(Duration::from_millis(30));
        if kind == Kind::HasOneBuffer {
            request = shared.lock().unwrap().buffer;
        }
        if !shared.lock().unwrap().is_dead {
            let length = 2 * request[11];
            let head = [request[0], request[1], 0, 0, 0, 3 + length, request[6], request[7], length];
            stream.write_all(&[&head[..], &vec![0; length.into()]].concat())?;
        }
    }
}

fn server(kind: Kind) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, shared) = (listener.local_addr().unwrap().to_string(), Arc::new(Mutex::new(Shared::default())));
    std::thread::spawn(move || {
        for (number, stream) in listener.incoming().take(50).flatten().enumerate() {
            let mut state = shared.lock().unwrap();
            let closed = match kind {
                _ if state.clients.len() < 2 => 0,
                Kind::TurnsTheExtraAway => continue,
                Kind::RestartsAtOneTooMany => 2,
                _ => 1,
            };
            state.clients.drain(..closed).for_each(|(_, client)| _ = client.shutdown(Shutdown::Both));
            state.clients.push((number, stream.try_clone().unwrap()));
            let shared = shared.clone();
            std::thread::spawn(move || {
                let end = serve_client(kind, stream, &shared).unwrap_err().kind();
                let mut state = shared.lock().unwrap();
                state.is_dead |= kind == Kind::DiesOfAReset && end == ErrorKind::ConnectionReset;
                state.clients.retain(|&(other, _)| other != number);
            });
        }
    });
    address
}

#[rstest]
#[case(Kind::ClosesTheOldest, None)]
#[case(Kind::TurnsTheExtraAway, None)]
#[case(Kind::HasOneBuffer, Some("tcp/connections/in-flight"))]
#[case(Kind::RestartsAtOneTooMany, Some("tcp/connections/one-too-many"))]
#[case(Kind::DiesOfAReset, Some("tcp/reconnect/after-a-reset"))]
fn each_fails_its_own_case(#[case] kind: Kind, #[case] failing: Option<&str>) {
    let folder = Folder::new();
    folder.write("two.toml", PROFILE);
    let only = "in-flight,one-too-many,after-a-reset,in-turn,after-a-reply";
    let ran = folder.run(&format!("run two.toml --tcp {} --allow intrusive --only {only} --out out", server(kind)));
    ran.exits(failing.is_some().into());
    assert_eq!(folder.with_verdict("out", "fail"), Vec::from_iter(failing), "{}", ran.stdout);
    assert!(folder.with_verdict("out", "warn").is_empty(), "{}", ran.stdout);
    folder.run("verify out").exits(0);
}

#[test]
fn one_connection_too_many_needs_permission() {
    let folder = Folder::new();
    folder.write("two.toml", PROFILE);
    let ran = folder.run(&format!("run two.toml --tcp {} --only one-too-many", server(Kind::ClosesTheOldest)));
    ran.exits(2).says("--allow intrusive");
}
