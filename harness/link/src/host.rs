//! Serves stations on real ports, ptys and sockets, on a thread of their own.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::echo::EchoFilter;
use crate::port::Port;
use crate::stream::{self, CHUNK, Clock, PROMPT, SHORT_WAIT};
use crate::{Acceptor, Action, Echo, LinkError, PortSettings, Signal, Station};

/// Further TCP clients are turned away at once.
pub(crate) const MOST_CLIENTS: usize = 1000;
/// While this many replies wait for their time, no more requests are read.
const MOST_PENDING: usize = 256;

pub(crate) trait Channel {
    /// Zero means that the far end has closed.
    fn read(&mut self, buffer: &mut [u8; CHUNK]) -> impl Future<Output = io::Result<usize>> + Send;
    fn write(&mut self, bytes: &[u8]) -> impl Future<Output = io::Result<()>> + Send;

    /// Waits for a reply's time.
    fn wait(clock: Clock, time: Duration) -> impl Future<Output = ()> + Send {
        async move {
            // The last stretch is slept through for precision, which a channel with its own thread can afford.
            clock.reached(time.saturating_sub(SHORT_WAIT / 2)).await;
            clock.pause_until(time);
        }
    }
}

impl Channel for TcpStream {
    async fn read(&mut self, buffer: &mut [u8; CHUNK]) -> io::Result<usize> {
        AsyncReadExt::read(self, buffer).await
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        stream::write(self, bytes).await
    }

    async fn wait(clock: Clock, time: Duration) {
        clock.reached(time).await;
    }
}

struct ServedPort {
    port: Port,
    echo: EchoFilter,
    unread: VecDeque<u8>,
}

impl Channel for ServedPort {
    async fn read(&mut self, buffer: &mut [u8; CHUNK]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let count = self.port.stream.read(buffer).await?;
            if count == 0 {
                return Err(io::Error::other("the port was closed"));
            }
            self.unread.extend(self.echo.filter(self.port.clock.now(), &buffer[..count]));
        }
        io::Read::read(&mut self.unread, buffer)
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.port.transmit(bytes).await?;
        self.echo.sent(self.port.clock.now(), bytes);
        Ok(())
    }
}

async fn when<F: Future<Output = ()>>(time: Option<Duration>, wait: impl FnOnce(Duration) -> F) {
    match time {
        Some(time) => wait(time).await,
        None => std::future::pending().await,
    }
}

/// Runs one station until either side closes.
async fn drive<C: Channel>(channel: &mut C, mut station: Box<dyn Station>, clock: Clock) -> io::Result<()> {
    let mut buffer = [0; CHUNK];
    let mut actions = Vec::new();
    let mut open = true;
    // A master that asks again promptly is worth staying awake for.
    let (mut last_heard, mut is_prompt) = (Duration::ZERO, false);
    loop {
        let due = loop {
            match actions.first() {
                Some(&Action::Send { at, .. }) if at > clock.now() => break Some(at),
                Some(Action::Send { bytes, .. }) => channel.write(bytes).await?,
                Some(Action::Close) => return Ok(()),
                None if open => break None,
                None => return Ok(()),
            }
            actions.remove(0);
        };
        tokio::select! {
            biased;
            count = channel.read(&mut buffer), if open && actions.len() < MOST_PENDING => match count? {
                0 => open = false,
                count => {
                    let now = clock.now();
                    (last_heard, is_prompt) = (now, now < last_heard + PROMPT);
                    station.hear(now, Signal::Bytes(&buffer[..count]), &mut actions);
                }
            },
            () = clock.stay_awake_until(last_heard + PROMPT), if is_prompt => is_prompt = false,
            () = when(due, |time| C::wait(clock, time)) => {}
            () = when(station.alarm(), |time| clock.reached(time)) => station.wake(clock.now(), &mut actions),
        }
    }
}

async fn accept_clients(listener: TcpListener, mut acceptor: Acceptor) -> Result<(), LinkError> {
    let clock = Clock::start();
    let mut clients = JoinSet::new();
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            // Out of descriptors, or a client that left at once: neither ends the service.
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        // Lets clients that have just left be noticed before this one is counted.
        tokio::task::yield_now().await;
        while clients.try_join_next().is_some() {}
        if clients.len() < MOST_CLIENTS
            && stream.set_nodelay(true).is_ok()
            && let Some(station) = acceptor(clock.now())
        {
            clients.spawn(async move { drive(&mut stream, station, clock).await });
        }
    }
}

/// A running service. It stops when dropped.
pub struct Host {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<Result<(), LinkError>>>,
}

impl Host {
    fn spawn(
        runtime: Runtime,
        service: impl Future<Output = Result<(), LinkError>> + Send + 'static,
    ) -> Result<Self, LinkError> {
        let (stop, stopped) = oneshot::channel();
        let run = move || {
            runtime.block_on(async {
                tokio::select! {
                    biased;
                    result = service => result,
                    _ = stopped => Ok(()),
                }
            })
        };
        let thread =
            std::thread::Builder::new().name("host".into()).spawn(run).map_err(LinkError::system("start a thread"))?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }

    fn on_channel(
        runtime: Runtime,
        name: String,
        mut channel: impl Channel + Send + 'static,
        station: Box<dyn Station>,
    ) -> Result<Self, LinkError> {
        Self::spawn(runtime, async move {
            drive(&mut channel, station, Clock::start()).await.map_err(|error| LinkError::lost(&name, error))
        })
    }

    #[cfg(unix)]
    pub fn on_pty(pty: crate::Pty, station: Box<dyn Station>) -> Result<Self, LinkError> {
        let (runtime, name) = (stream::runtime()?, pty.path().display().to_string());
        let channel =
            runtime.block_on(async { pty.into_channel() }).map_err(LinkError::system("watch the pseudo-terminal"))?;
        Self::on_channel(runtime, name, channel, station)
    }

    /// `echoes` is whether the adapter hears itself, if that is known.
    pub fn on_port(
        settings: &PortSettings,
        echoes: Option<bool>,
        station: Box<dyn Station>,
    ) -> Result<Self, LinkError> {
        let runtime = stream::runtime()?;
        let port = runtime.block_on(async { Port::open(settings, Clock::start()) })?;
        Self::on_channel(
            runtime,
            port.name.clone(),
            ServedPort { port, echo: EchoFilter::new(Echo::from(echoes)), unread: VecDeque::new() },
            station,
        )
    }

    /// Listens on `address` alone, and tells the port that it got.
    pub fn on_tcp(address: &str, acceptor: Acceptor) -> Result<(Self, SocketAddr), LinkError> {
        let runtime = stream::runtime()?;
        let listen = async {
            let listener = TcpListener::bind(address).await?;
            Ok((listener.local_addr()?, listener))
        };
        let (bound, listener) = runtime.block_on(listen).map_err(LinkError::system(format!("listen on {address}")))?;
        Ok((Self::spawn(runtime, accept_clients(listener, acceptor))?, bound))
    }

    /// Whether the service has ended by itself, which [`Self::stop`] then explains.
    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn stop(&mut self) -> Result<(), LinkError> {
        self.stop = None;
        let crashed = |_| Err(LinkError::system("go on serving")(io::Error::other("the service crashed")));
        self.thread.take().map_or(Ok(()), |thread| thread.join().unwrap_or_else(crashed))
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // Whoever cares how the service ended has called `stop`.
        let _ = self.stop();
    }
}
