//! The S7 channel: reading and writing a Siemens CPU's memory over ISO-on-TCP.

mod error;
mod frames;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use mbspec_profile::{Memory, PlcBits};
use mbspec_wire::{Span, packing};
use serde::{Deserialize, Serialize};

pub use error::PlcError;
use frames::{Job, Refusal, Reply};

const TIMEOUT: Duration = Duration::from_secs(3);
/// After a failed try to connect again, so that a dead network does not cost every case its timeout.
const HOLD_OFF: Duration = Duration::from_secs(2);
const MOST_EMPTY_UNITS: usize = 4;

/// A view of a PLC's memory.
pub trait Plc {
    fn read(&mut self, memory: Memory, bytes: Span) -> Result<Vec<u8>, PlcError>;

    /// Changes these bits and no others. `data` begins with the first of them.
    fn write(&mut self, place: PlcBits, data: &[u8]) -> Result<(), PlcError>;
}

/// Where a CPU is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Endpoint {
    /// With its port.
    pub address: String,
    pub rack: u8,
    pub slot: u8,
}

impl Endpoint {
    /// Where an S7-300 has its CPU, and an S7-400 as a rule.
    pub const S7_300_SLOT: u8 = 2;
    /// An S7-1500's too.
    pub const S7_1200_SLOT: u8 = 1;
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "S7 to {}, rack {}, slot {}", self.address, self.rack, self.slot)
    }
}

struct Connection {
    stream: TcpStream,
    reference: u16,
}

impl Connection {
    /// With the most bytes that one job may carry.
    fn open(endpoint: &Endpoint) -> Result<(Self, u32), PlcError> {
        let Endpoint { address, rack, slot } = endpoint.clone();
        let stream = connect(&address).map_err(|source| PlcError::Unreachable { address: address.clone(), source })?;
        let mut connection = Self { stream, reference: 0 };
        // A CPU turns a wrong slot away by a disconnect request or by closing, and some only at the set-up.
        let turned_away = |error: Option<io::Error>| match error.map(|error| error.kind()) {
            Some(ErrorKind::InvalidData | ErrorKind::TimedOut) => PlcError::NotS7(address.clone()),
            _ => PlcError::NotAccepted { address: address.clone(), rack, slot },
        };
        let confirmation = connection.exchange(&frames::connection_request(rack, slot));
        if !confirmation.as_deref().is_ok_and(frames::confirms_connection) {
            return Err(turned_away(confirmation.err()));
        }
        match connection.ask(&Job::set_up(), |reply| reply.most_bytes()) {
            Ok(Ok(most)) => Ok((connection, most)),
            Ok(Err(Refusal::Job(code))) => Err(PlcError::of_job(code)),
            other => Err(turned_away(other.err())),
        }
    }

    fn exchange(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        self.stream.write_all(frame)?;
        let deadline = Instant::now() + TIMEOUT;
        for _ in 0..MOST_EMPTY_UNITS {
            let mut head = [0; frames::TPKT_LEN];
            self.fill(&mut head, deadline)?;
            let mut body = vec![0; frames::body_len(head).ok_or(ErrorKind::InvalidData)?];
            self.fill(&mut body, deadline)?;
            if !frames::is_empty_data(&body) {
                return Ok(body);
            }
        }
        Err(ErrorKind::InvalidData.into())
    }

    fn fill(&mut self, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
        while !buffer.is_empty() {
            let left = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero());
            self.stream.set_read_timeout(Some(left.ok_or(ErrorKind::TimedOut)?))?;
            match self.stream.read(buffer) {
                Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the PLC closed it")),
                Ok(count) => buffer = &mut buffer[count..],
                Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn ask<T>(&mut self, job: &Job, take: impl Fn(Reply<'_>) -> Result<T, Refusal>) -> io::Result<Result<T, Refusal>> {
        self.reference = self.reference.wrapping_add(1);
        let body = self.exchange(&job.frame(self.reference))?;
        Ok(job.reply(self.reference, &body).and_then(take))
    }
}

fn connect(address: &str) -> io::Result<TcpStream> {
    let mut result = Err(io::Error::new(ErrorKind::NotFound, "the name has no address"));
    for candidate in address.to_socket_addrs()? {
        result = result.or_else(|_| TcpStream::connect_timeout(&candidate, TIMEOUT));
    }
    let stream = result?;
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

/// It connects again by itself when the connection is lost.
pub struct Client {
    endpoint: Endpoint,
    connection: Option<Connection>,
    most_bytes: u32,
    last_failure: Option<(Instant, String)>,
}

impl Client {
    /// Also finds out whether the CPU permits access at all.
    pub fn connect(endpoint: &Endpoint) -> Result<Self, PlcError> {
        let (connection, most_bytes) = Connection::open(endpoint)?;
        let mut client =
            Self { endpoint: endpoint.clone(), connection: Some(connection), most_bytes, last_failure: None };
        match client.read(Memory::Flags, Span::at(0, 1)) {
            Err(error) if !error.is_about_place() => Err(error),
            _ => Ok(client),
        }
    }

    fn connection(&mut self) -> io::Result<&mut Connection> {
        let connection = match (self.connection.take(), &self.last_failure) {
            (Some(connection), _) => connection,
            (None, Some((at, why))) if at.elapsed() < HOLD_OFF => return Err(io::Error::other(why.clone())),
            (None, _) => match Connection::open(&self.endpoint) {
                Ok((connection, _)) => connection,
                Err(error) => {
                    let why = match error {
                        PlcError::Unreachable { source, .. } => source.to_string(),
                        _ => "the PLC takes no new one".to_owned(),
                    };
                    self.last_failure = Some((Instant::now(), why.clone()));
                    return Err(io::Error::other(why));
                }
            },
        };
        Ok(self.connection.insert(connection))
    }

    /// A job that is lost with its connection is sent once more. To read or write twice does no harm.
    fn ask<T>(
        &mut self,
        place: PlcBits,
        job: Option<Job>,
        take: impl Fn(Reply<'_>) -> Result<T, Refusal>,
    ) -> Result<T, PlcError> {
        let job = job.ok_or(PlcError::OutOfRange(place))?;
        let mut attempt = || {
            let answer = self.connection().and_then(|connection| connection.ask(&job, &take));
            if matches!(answer, Err(_) | Ok(Err(Refusal::Malformed))) {
                self.connection = None;
            }
            answer
        };
        match attempt().or_else(|_| attempt()) {
            Ok(answer) => answer.map_err(|refusal| PlcError::of(refusal, &self.endpoint.address, place)),
            Err(source) => Err(PlcError::Lost { address: self.endpoint.address.clone(), source }),
        }
    }
}

impl Plc for Client {
    fn read(&mut self, memory: Memory, bytes: Span) -> Result<Vec<u8>, PlcError> {
        let mut data = Vec::new();
        for part in bytes.chunks(self.most_bytes) {
            let place = PlcBits::of_bytes(memory, part);
            data.extend(self.ask(place, Job::read(place), |reply| reply.bytes(part.count()))?);
        }
        Ok(data)
    }

    fn write(&mut self, place: PlcBits, data: &[u8]) -> Result<(), PlcError> {
        let mut next = place.bits.start;
        while next < place.bits.end {
            // The rest of a byte is never read and written back, since the program may be changing it.
            let bytes = if next.is_multiple_of(8) { ((place.bits.end - next) / 8).min(self.most_bytes) } else { 0 };
            let part = PlcBits::new(place.memory, Span::at(next, (8 * bytes).max(1)));
            let mut values = vec![0; bytes.max(1) as usize];
            packing::copy_bits(data, (next - place.bits.start) as usize, &mut values, 0, part.bits.count() as usize);
            self.ask(part, Job::write(part, &values), |reply| reply.item_is_ok())?;
            next = part.bits.end;
        }
        Ok(())
    }
}
