//! The server's end of TCP, for when the device under test is the one that connects.

use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;

use crate::stream::{self, CHUNK, Clock, SHORT_WAIT};
use crate::{Arrival, Link, LinkError, Medium, Traits};

/// Beyond so many, the one that has been silent longest is closed.
const MOST_CONNECTIONS: usize = 16;

/// Sends on the connection that last brought bytes. [`Arrival::Closed`] is about that one, and comes once.
pub struct ListeningLink {
    listener: TcpListener,
    current: Option<TcpStream>,
    others: Vec<TcpStream>,
    clock: Clock,
    runtime: Runtime,
}

impl ListeningLink {
    /// Listens on `address` alone, and tells the port that it got.
    pub fn listen(address: &str) -> Result<(Self, SocketAddr), LinkError> {
        let runtime = stream::runtime()?;
        let bind = async {
            let listener = TcpListener::bind(address).await?;
            Ok((listener.local_addr()?, listener))
        };
        let (bound, listener) = runtime.block_on(bind).map_err(LinkError::system(format!("listen on {address}")))?;
        Ok((Self { listener, current: None, others: Vec::new(), clock: Clock::start(), runtime }, bound))
    }
}

fn try_receive(stream: &TcpStream, context: &mut std::task::Context<'_>, into: &mut Vec<u8>) -> Option<Arrival> {
    let mut buffer = [0; CHUNK];
    while stream.poll_read_ready(context).is_ready() {
        match stream.try_read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Ok(0) | Err(_) => return Some(Arrival::Closed),
            Ok(count) => {
                into.extend_from_slice(&buffer[..count]);
                return Some(Arrival::Bytes);
            }
        }
    }
    None
}

impl Link for ListeningLink {
    fn traits(&self) -> Traits {
        Traits {
            medium: Medium::Network,
            resolution: Duration::from_millis(20),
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

    /// What a client that has gone, or does not read, would not get is dropped.
    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        if let Some(stream) = &mut self.current {
            let _ = self.runtime.block_on(stream::write(stream, bytes));
        }
        Ok(())
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        let Self { listener, current, others, clock, runtime } = self;
        let arrival = std::future::poll_fn(|context| {
            while let Poll::Ready(Ok((stream, _))) = listener.poll_accept(context) {
                others.drain(..(others.len() + 1).saturating_sub(MOST_CONNECTIONS));
                others.extend(stream.set_nodelay(true).is_ok().then_some(stream));
            }
            if let Some(arrival) = current.as_ref().and_then(|stream| try_receive(stream, context, into)) {
                current.take_if(|_| arrival == Arrival::Closed);
                return Poll::Ready(arrival);
            }
            for index in (0..others.len()).rev() {
                match try_receive(&others[index], context, into) {
                    Some(Arrival::Closed) => drop(others.remove(index)),
                    Some(arrival) => {
                        let before = current.replace(others.remove(index));
                        others.extend(before);
                        return Poll::Ready(arrival);
                    }
                    None => {}
                }
            }
            Poll::Pending
        });
        let is_short = deadline < clock.now() + SHORT_WAIT;
        if is_short {
            clock.pause_until(deadline);
        }
        let expiry = async {
            if !is_short {
                clock.reached(deadline).await;
            }
            tokio::task::yield_now().await;
        };
        Ok(runtime.block_on(async {
            tokio::select! {
                biased;
                arrival = arrival => arrival,
                () = expiry => Arrival::Quiet,
            }
        }))
    }

    fn hang_up(&mut self) {
        self.current = None;
    }
}
