//! Turning a half-duplex line around.

use std::io;
use std::time::Duration;

/// Who switches the adapter between sending and receiving.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    /// The adapter does, as nearly all USB adapters do.
    #[default]
    Automatic,
    /// We do, with the RTS line.
    Rts { before: Duration, after: Duration, inverted: bool },
    /// The kernel's RS-485 mode does.
    Kernel { before: Duration, after: Duration, inverted: bool },
}

/// What sending needs of a port.
pub(crate) trait Transmitter {
    fn set_rts(&mut self, level: bool) -> io::Result<()>;
    async fn write(&mut self, bytes: &[u8]) -> io::Result<()>;
    fn now(&self) -> Duration;
    fn pause_until(&mut self, time: Duration);
}

impl Direction {
    /// Returns when the last character has left. That time is computed, because `tcdrain` is early on some
    /// adapters and far too late on others.
    pub(crate) async fn transmit(
        self,
        port: &mut impl Transmitter,
        bytes: &[u8],
        character: Duration,
    ) -> io::Result<()> {
        self.switch_on(port)?;
        let written = port.write(bytes).await;
        let lead = if let Self::Kernel { before, .. } = self { before } else { Duration::ZERO };
        // Also after a failed write: a driver left on would block the whole bus.
        self.switch_off(port, port.now() + lead + character * bytes.len() as u32)?;
        written
    }

    pub(crate) fn switch_on(self, port: &mut impl Transmitter) -> io::Result<()> {
        if let Self::Rts { before, inverted, .. } = self {
            port.set_rts(!inverted)?;
            port.pause_until(port.now() + before);
        }
        Ok(())
    }

    /// `end` is when the last character will have left.
    pub(crate) fn switch_off(self, port: &mut impl Transmitter, end: Duration) -> io::Result<()> {
        let Self::Rts { after, inverted, .. } = self else {
            port.pause_until(end);
            return Ok(());
        };
        port.pause_until(end + after);
        port.set_rts(inverted)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[derive(Default)]
    struct Recorder {
        now: Duration,
        log: Vec<(u128, String)>,
        broken: bool,
    }

    impl Transmitter for Recorder {
        fn set_rts(&mut self, level: bool) -> io::Result<()> {
            self.log.push((self.now.as_millis(), format!("rts {level}")));
            Ok(())
        }

        async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
            self.log.push((self.now.as_millis(), format!("write {}", bytes.len())));
            if self.broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
        }

        fn now(&self) -> Duration {
            self.now
        }

        fn pause_until(&mut self, time: Duration) {
            self.now = time;
        }
    }

    #[rstest]
    fn rts_frames_the_transmission(#[values(false, true)] inverted: bool, #[values(false, true)] broken: bool) {
        let direction = Direction::Rts { before: Duration::from_millis(2), after: Duration::from_millis(3), inverted };
        let mut port = Recorder { broken, ..Recorder::default() };
        let sent = crate::stream::runtime().unwrap().block_on(direction.transmit(
            &mut port,
            &[0; 8],
            Duration::from_millis(1),
        ));
        assert_eq!(sent.is_err(), broken);
        assert_eq!(
            port.log,
            [(0, format!("rts {}", !inverted)), (2, "write 8".into()), (13, format!("rts {inverted}"))]
        );
    }
}
