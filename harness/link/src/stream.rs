//! What the links on a real clock share.

use std::io;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};

use crate::{Arrival, LinkError};

/// The most that one read takes.
pub(crate) const CHUNK: usize = 1024;
/// A far end that takes no bytes for this long has stopped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
/// Waits shorter than this are slept through, because tokio's timers overshoot by about a millisecond.
pub(crate) const SHORT_WAIT: Duration = Duration::from_millis(5);

/// A peer on this machine answers within this, and being put to sleep and woken takes about as long.
pub(crate) const PROMPT: Duration = Duration::from_micros(200);

pub(crate) fn runtime() -> Result<Runtime, LinkError> {
    Builder::new_current_thread().enable_all().build().map_err(LinkError::system("start the I/O runtime"))
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(self) -> Duration {
        self.0.elapsed()
    }

    pub(crate) fn pause_until(self, time: Duration) {
        if let Some(wait) = time.checked_sub(self.now()) {
            std::thread::sleep(wait);
        }
    }

    pub(crate) async fn reached(self, time: Duration) {
        tokio::time::sleep_until((self.0 + time).into()).await;
    }

    /// Keeps the runtime looking at its descriptors without sleeping, and leaves the core to whoever wants it.
    pub(crate) async fn stay_awake_until(self, time: Duration) {
        while self.now() < time {
            std::thread::yield_now();
            tokio::task::yield_now().await;
        }
    }

    pub(crate) async fn receive(
        self,
        stream: &mut (impl AsyncRead + Unpin),
        into: &mut Vec<u8>,
        deadline: Duration,
    ) -> io::Result<Arrival> {
        let short = deadline < self.now() + SHORT_WAIT;
        if short {
            self.pause_until(deadline);
        }
        let expiry = async {
            if !short {
                self.reached(deadline).await;
            }
            // One more look at the descriptors, so that bytes which came in time are not taken for silence.
            tokio::task::yield_now().await;
        };
        into.reserve(CHUNK);
        tokio::select! {
            biased;
            count = stream.read_buf(into) => Ok(if count? == 0 { Arrival::Closed } else { Arrival::Bytes }),
            () = expiry => Ok(Arrival::Quiet),
        }
    }
}

pub(crate) async fn write(stream: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    let stalled = |_| io::Error::new(io::ErrorKind::TimedOut, "it takes no more bytes");
    tokio::time::timeout(WRITE_TIMEOUT, stream.write_all(bytes)).await.map_err(stalled)?
}
