//! The client's end of TCP connections to one server.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

use crate::stream::{self, Clock, PROMPT};
use crate::{Arrival, Connection, Link, LinkError, Medium, Traits};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A server with one connection may stop listening until it has cleared the last one away.
const RETRY_PAUSE: Duration = Duration::from_millis(20);
const FAREWELL: Duration = Duration::from_millis(100);

pub struct TcpLink {
    streams: BTreeMap<Connection, TcpStream>,
    selected: Connection,
    name: String,
    address: SocketAddr,
    clock: Clock,
    runtime: Runtime,
    /// The last reply came promptly, so the next is worth staying awake for.
    is_prompt: bool,
    has_heard: bool,
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    Ok(stream)
}

impl TcpLink {
    /// `name` is `HOST:PORT`.
    pub fn connect(name: &str) -> Result<Self, LinkError> {
        let unreachable = |source| LinkError::Unreachable { address: name.to_owned(), source };
        let runtime = stream::runtime()?;
        let mut failure = io::Error::other("the name has no address");
        for address in name.to_socket_addrs().map_err(unreachable)? {
            match runtime.block_on(connect(address)) {
                Ok(stream) => {
                    let (selected, name) = (Connection::default(), name.to_owned());
                    return Ok(Self {
                        streams: [(selected, stream)].into(),
                        selected,
                        name,
                        address,
                        clock: Clock::start(),
                        runtime,
                        is_prompt: false,
                        has_heard: false,
                    });
                }
                Err(error) => failure = error,
            }
        }
        Err(unreachable(failure))
    }

    fn reconnect(&mut self) -> Result<(), LinkError> {
        let is_extra = self.selected != Connection::default();
        let deadline = self.now() + if is_extra { FAREWELL } else { CONNECT_TIMEOUT };
        loop {
            match self.runtime.block_on(connect(self.address)) {
                Ok(stream) => {
                    self.streams.insert(self.selected, stream);
                    return Ok(());
                }
                Err(_) if self.now() < deadline => std::thread::sleep(RETRY_PAUSE),
                // To turn a further client away is the server's answer, which `receive` reports as a close.
                Err(_) if is_extra => return Ok(()),
                Err(source) => return Err(LinkError::Unreachable { address: self.name.clone(), source }),
            }
        }
    }
}

fn is_close(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
    matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset)
}

/// A telnet server opens with IAC, then WILL, WON'T, DO or DON'T, an option, and more of the same.
fn is_telnet_greeting(bytes: &[u8]) -> bool {
    const IAC: u8 = 0xFF;
    matches!(bytes, [IAC, 0xFB..=0xFE, _] | [IAC, 0xFB..=0xFE, _, IAC, ..])
}

const TELNET: &str = "it speaks telnet or RFC 2217, which adds bytes of its own to the frames. Set that port of the serial \
                      device server to raw TCP. In ser2net, take `telnet` out of the `accepter` line";

impl Link for TcpLink {
    fn traits(&self) -> Traits {
        Traits {
            medium: Medium::Network,
            resolution: Duration::from_millis(50),
            latency: Duration::ZERO,
            disturbs: false,
        }
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.clock.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.dial()?;
        let Some(stream) = self.streams.get_mut(&self.selected) else { return Ok(()) };
        let sent = stream.try_write(bytes).unwrap_or(0);
        if sent == bytes.len() {
            return Ok(());
        }
        match self.runtime.block_on(stream::write(stream, &bytes[sent..])) {
            Err(error) if !is_close(&error) => Err(LinkError::lost(&self.name, error)),
            _ => Ok(()),
        }
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        let Some(stream) = self.streams.get_mut(&self.selected) else { return Ok(Arrival::Closed) };
        let (clock, prompt_until, known) = (self.clock, self.clock.now() + PROMPT, into.len());
        let awake = async {
            clock.stay_awake_until(prompt_until).await;
            std::future::pending().await
        };
        let arrival = self.runtime.block_on(async {
            tokio::select! {
                biased;
                arrival = clock.receive(stream, into, deadline) => arrival,
                never = awake, if self.is_prompt => never,
            }
        });
        self.is_prompt = clock.now() < prompt_until;
        if !self.has_heard && is_telnet_greeting(&into[known..]) {
            return Err(LinkError::system(format!("use {}", self.name))(io::Error::other(TELNET)));
        }
        self.has_heard |= into.len() > known;
        match arrival {
            Err(error) if is_close(&error) => Ok(Arrival::Closed),
            other => other.map_err(|error| LinkError::lost(&self.name, error)),
        }
    }

    fn select(&mut self, connection: Connection) {
        self.selected = connection;
    }

    fn dial(&mut self) -> Result<(), LinkError> {
        if self.streams.contains_key(&self.selected) { Ok(()) } else { self.reconnect() }
    }

    fn reset(&mut self) {
        if let Some(stream) = self.streams.remove(&self.selected) {
            _ = stream.set_zero_linger();
            drop(stream);
            // No close from the server will tell when it has cleared the connection away.
            std::thread::sleep(FAREWELL);
        }
    }

    fn hang_up(&mut self) {
        let Some(mut stream) = self.streams.remove(&self.selected) else { return };
        // Waiting for the server's own close keeps our next connection from finding this one still counted.
        let deadline = self.now() + FAREWELL;
        self.runtime.block_on(async {
            let mut open = stream.shutdown().await.is_ok();
            while open && self.clock.now() < deadline {
                open = matches!(self.clock.receive(&mut stream, &mut Vec::new(), deadline).await, Ok(Arrival::Bytes));
            }
        });
    }
}
