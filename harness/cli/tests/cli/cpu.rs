//! A CPU's S7 server on loopback, in front of any memory.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use mbspec_profile::{Memory, PlcBits};
use mbspec_slave::Reference;
use mbspec_wire::Span;

use crate::bench::pause;

pub(crate) const SLOT: u8 = 2;

/// A read, or a write with its data.
#[derive(Debug, Clone)]
pub(crate) struct Access {
    pub(crate) place: PlcBits,
    pub(crate) data: Option<Vec<u8>>,
}

pub(crate) enum Answer {
    Done(Vec<u8>),
    ItemError(u8),
    JobError(u16),
    Close,
}

impl Access {
    pub(crate) fn on(&self, reference: &Reference) -> Answer {
        let done = match &self.data {
            Some(data) => reference.write_plc(self.place, data).map(|()| Vec::new()),
            None => reference.read_plc(self.place.memory, self.place.bytes()),
        };
        let exists = reference.read_plc(self.place.memory, Span::at(0, 1)).is_some();
        done.map_or(Answer::ItemError(if exists { 5 } else { 10 }), Answer::Done)
    }
}

pub(crate) struct Cpu {
    pub(crate) address: String,
    pub(crate) log: Arc<Mutex<Vec<Access>>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Cpu {
    pub(crate) fn new(mut answer: impl FnMut(&Access) -> Answer + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let (log, stop) = (Arc::<Mutex<Vec<Access>>>::default(), Arc::<AtomicBool>::default());
        let (logged, stopped) = (log.clone(), stop.clone());
        let mut answer = move |access: &Access| {
            logged.lock().unwrap().push(access.clone());
            answer(access)
        };
        let accept = move || {
            while !stopped.load(Ordering::Relaxed) {
                match listener.accept() {
                    Ok((stream, _)) => _ = serve(stream, &mut answer),
                    Err(_) => pause(5),
                }
            }
        };
        Self { address, log, stop, thread: Some(std::thread::spawn(accept)) }
    }

    pub(crate) fn rig(&self) -> String {
        format!("format = 1\n[plc]\ns7 = \"{}\"\nrack = 0\nslot = {SLOT}\n", self.address)
    }

    pub(crate) fn writes(&self) -> Vec<PlcBits> {
        self.log.lock().unwrap().iter().filter(|access| access.data.is_some()).map(|access| access.place).collect()
    }
}

impl Drop for Cpu {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().unwrap();
    }
}

/// Until the connection ends. Any job but a set-up, a read or a write fails the test.
fn serve(mut stream: TcpStream, answer: &mut impl FnMut(&Access) -> Answer) -> Option<()> {
    stream.set_nonblocking(false).unwrap();
    stream.set_nodelay(true).unwrap();
    loop {
        let mut head = [0; 4];
        stream.read_exact(&mut head).ok()?;
        let mut body = vec![0; usize::from(u16::from_be_bytes([head[2], head[3]])) - 4];
        stream.read_exact(&mut body).ok()?;
        let reply = match body[..] {
            [_, 0xE0, .., SLOT] => [&[body[0], 0xD0], &body[2..]].concat(),
            [_, 0xE0, ..] => return None,
            _ => job(&body, answer)?,
        };
        // In two segments, as a network may deliver it.
        stream.write_all(&[&[3, 0][..], &(reply.len() as u16 + 4).to_be_bytes(), &reply[..2]].concat()).ok()?;
        stream.write_all(&reply[2..]).ok()?;
    }
}

fn job(body: &[u8], answer: &mut impl FnMut(&Access) -> Answer) -> Option<Vec<u8>> {
    let (request, reference) = (&body[13..], &body[7..9]);
    let reply = |error: u16, parameters: &[u8], data: &[u8]| {
        let words = [parameters.len() as u16, data.len() as u16, error].map(u16::to_be_bytes);
        Some([&[2, 0xF0, 0x80, 0x32, 3, 0, 0], reference, words.as_flattened(), parameters, data].concat())
    };
    if request[0] == 0xF0 {
        return reply(0, &[0xF0, 0, 0, 1, 0, 1, 0, 240], &[]);
    }
    assert!(matches!(request[0], 4 | 5) && body.len() - 3 <= 240, "{body:02X?}");
    let word = |at: usize| u32::from(u16::from_be_bytes([request[at], request[at + 1]]));
    let memory = [Memory::Inputs, Memory::Outputs, Memory::Flags, Memory::DataBlock(word(8))];
    let bits = Span::at(u32::from(request[11]) << 16 | word(12), word(6) * if request[5] == 1 { 1 } else { 8 });
    let place = PlcBits::new(memory[usize::from(request[10]) - 0x81], bits);
    match answer(&Access { place, data: (request[0] == 5).then(|| request[18..].to_vec()) }) {
        Answer::Done(_) if request[0] == 5 => reply(0, &request[..2], &[0xFF]),
        Answer::Done(data) => {
            reply(0, &request[..2], &[&[0xFF, 4][..], &(8 * data.len() as u16).to_be_bytes(), &data].concat())
        }
        Answer::ItemError(code) => reply(0, &request[..2], &[code, 0, 0, 0]),
        Answer::JobError(code) => reply(code, &[], &[]),
        Answer::Close => None,
    }
}
