//! Devices and clients that misbehave without end.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::bench::{Bench, pause, reference};
use crate::support::{Folder, SMALL};

#[test]
fn a_babbling_device_ends_its_case_with_a_bounded_record() {
    let (folder, mut babble) = (Folder::new(), None);
    let stop = std::sync::Arc::new(());
    let alive = std::sync::Arc::downgrade(&stop);
    let bench = Bench::new(&reference(SMALL, None), move |passing| {
        passing.forward();
        if passing.number == 5 {
            let (mut port, alive) = (passing.port.try_clone().unwrap(), alive.clone());
            babble.get_or_insert(std::thread::spawn(move || {
                while alive.strong_count() > 0 {
                    let _ = port.write_all(&[0x55; 64]);
                    pause(1);
                }
            }));
        }
    });
    let ran = folder.run(&format!("run small.toml --port {} --out out", bench.port));
    assert!(matches!(ran.says("does not stop").status, 1 | 3));
    // Its first bytes may still count as the surplus of the case before.
    assert!(matches!(folder.with_verdict("out", "fail").len() + folder.with_verdict("out", "error").len(), 1 | 2));
    assert!(folder.read("out/run.jsonl").len() < 1_000_000);
}

#[test]
fn a_dripping_device_ends_its_case() {
    let bench = Bench::new(&reference(SMALL, None), |passing| {
        let is_slow = passing.request[1..6] == [3, 0, 15, 0, 125];
        for &byte in &passing.reply[..if is_slow { 4 } else { passing.reply.len() }] {
            passing.send(&[byte]);
            pause(if is_slow { 300 } else { 0 });
        }
    });
    let folder = Folder::new();
    folder
        .run(&format!(
            "run small.toml --port {} --only boundary/fc03/0-139/largest,boundary/fc04 --out out",
            bench.port
        ))
        .exits(1)
        .says("cut off");
    assert_eq!(folder.with_verdict("out", "fail"), ["boundary/fc03/0-139/largest"]);
}

#[test]
fn a_server_that_accepts_and_says_nothing_is_no_device() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    Folder::new()
        .run(&format!("run small.toml --tcp {}", listener.local_addr().unwrap()))
        .exits(3)
        .says("takes the connection");
}

#[test]
fn stalled_and_hostile_clients_hold_up_no_other() {
    let folder = Folder::new();
    let (_server, address) = folder.serve("modbus-tcp --tcp 127.0.0.1:0");
    let request = [0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 125];
    let mut clients: Vec<TcpStream> = (0..200).map(|_| TcpStream::connect(&address).unwrap()).collect();
    clients[0].write_all(&request[..9]).unwrap();
    clients[1].write_all(&[0xFF; 4096]).unwrap();
    // This one asks and never reads, until both sides' buffers are full.
    clients[2].set_nonblocking(true).unwrap();
    (0..2000).take_while(|_| clients[2].write_all(&request.repeat(1000)).is_ok()).for_each(drop);
    for client in &mut clients[3..] {
        let mut reply = [0; 259];
        client.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
        client.write_all(&request).and_then(|()| client.read_exact(&mut reply)).unwrap();
        assert_eq!(reply[..9], [0, 1, 0, 0, 0, 253, 1, 3, 250]);
    }
}

#[test]
fn files_beyond_the_limits_are_refused() {
    let folder = Folder::new();
    folder.write("large.toml", format!("{SMALL}{}", "#\n".repeat(3 << 20)));
    folder.run("profile check large.toml").exits(2).says("limit of 4 MiB");
    folder.write("many.toml", format!("{SMALL}{}", "[[area]]\ntable = \"input\"\nfrom = 0\nto = 0\n".repeat(10_000)));
    folder.run("profile check many.toml").exits(2).says("limit of 10000");
}
