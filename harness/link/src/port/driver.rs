//! The settings of a Linux serial driver: each is read, changed, checked, and put back at the end.

use std::io;
use std::time::Duration;

use crate::ioctl::Rs485;

/// What is asked of a driver.
pub(crate) trait Driver {
    fn is_low_latency(&self) -> io::Result<bool>;
    fn set_low_latency(&self, is_low: bool) -> io::Result<()>;
    fn rs485(&self) -> io::Result<Rs485>;
    fn set_rs485(&self, settings: Rs485) -> io::Result<()>;
}

const NO_RS485_MODE: &str = "its driver has none. Most USB adapters switch direction by themselves, so leave `direction` out \
                             of the rig file. If this one is switched by RTS, write direction = \"rts\"";

/// What we have changed. Dropping it undoes that.
pub(super) struct Tuning<D: Driver> {
    driver: D,
    has_lowered_latency: bool,
    found_rs485: Option<Rs485>,
}

impl<D: Driver> Tuning<D> {
    pub(super) fn with_low_latency(driver: D) -> Self {
        // Many drivers lack the flag, and the port's traits report the latency that results.
        let has_lowered_latency = matches!(driver.is_low_latency(), Ok(false)) && driver.set_low_latency(true).is_ok();
        Self { driver, has_lowered_latency, found_rs485: None }
    }

    pub(super) fn enable_rs485(&mut self, before: Duration, after: Duration, inverted: bool) -> io::Result<()> {
        let explained = |error: io::Error| match error.raw_os_error() {
            Some(libc::ENOTTY | libc::EOPNOTSUPP) => io::Error::new(io::ErrorKind::Unsupported, NO_RS485_MODE),
            _ => error,
        };
        let found = self.driver.rs485().map_err(explained)?;
        let milliseconds = |delay: Duration| u32::try_from(delay.as_micros().div_ceil(1000)).unwrap_or(u32::MAX);
        let level = if inverted { Rs485::RTS_AFTER_SEND } else { Rs485::RTS_ON_SEND };
        let wanted = Rs485 {
            // The other flags are the board's, such as the one that switches the bus terminator on.
            flags: (found.flags & !Rs485::RTS_LEVELS) | Rs485::ENABLED | level,
            delay_before_send_ms: milliseconds(before),
            delay_after_send_ms: milliseconds(after),
            ..found
        };
        self.driver.set_rs485(wanted).map_err(explained)?;
        self.found_rs485 = Some(found);
        match difference(wanted, self.driver.rs485()?) {
            None => Ok(()),
            Some(difference) => Err(io::Error::new(io::ErrorKind::Unsupported, difference)),
        }
    }
}

/// A driver takes what it can of a request, and says nothing of the rest.
fn difference(wanted: Rs485, taken: Rs485) -> Option<String> {
    let delays = |settings: Rs485| (settings.delay_before_send_ms, settings.delay_after_send_ms);
    if taken.flags & Rs485::ENABLED == 0 {
        Some(NO_RS485_MODE.to_owned())
    } else if taken.flags & Rs485::RTS_LEVELS != wanted.flags & Rs485::RTS_LEVELS {
        Some("its driver has only the other level of RTS. Change `rts_inverted`, or write direction = \"rts\"".into())
    } else if delays(taken) != delays(wanted) {
        let ((before, after), (wanted_before, wanted_after)) = (delays(taken), delays(wanted));
        Some(format!(
            "its driver made the delays {before} and {after} ms, not {wanted_before} and {wanted_after} ms. Put those in \
             `delay_before_us` and `delay_after_us`, or write direction = \"rts\""
        ))
    } else {
        None
    }
}

impl<D: Driver> Drop for Tuning<D> {
    /// An adapter that has been pulled out has no settings left, so errors do not matter.
    fn drop(&mut self) {
        if let Some(found) = self.found_rs485 {
            let _ = self.driver.set_rs485(found);
        }
        if self.has_lowered_latency {
            let _ = self.driver.set_low_latency(false);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use rstest::rstest;

    use super::*;

    const TERMINATE_BUS: u32 = 1 << 5;
    const FOUND: Rs485 =
        Rs485 { flags: TERMINATE_BUS, delay_before_send_ms: 7, delay_after_send_ms: 0, padding: [0; 20] };

    /// Trims a request as the kernel does.
    struct Uart {
        is_low_latency: Cell<bool>,
        rs485: Cell<Rs485>,
        supported: u32,
    }

    impl Uart {
        fn new(is_low_latency: bool, supported: u32) -> Self {
            Self { is_low_latency: is_low_latency.into(), rs485: FOUND.into(), supported }
        }
    }

    impl Driver for &Uart {
        fn is_low_latency(&self) -> io::Result<bool> {
            Ok(self.is_low_latency.get())
        }

        fn set_low_latency(&self, is_low: bool) -> io::Result<()> {
            self.is_low_latency.set(is_low);
            Ok(())
        }

        fn rs485(&self) -> io::Result<Rs485> {
            Ok(self.rs485.get())
        }

        fn set_rs485(&self, mut settings: Rs485) -> io::Result<()> {
            settings.flags &= self.supported;
            settings.delay_after_send_ms = settings.delay_after_send_ms.min(100);
            self.rs485.set(settings);
            Ok(())
        }
    }

    #[rstest]
    fn the_terminator_is_kept_and_all_is_put_back(#[values(false, true)] was_low: bool) {
        let uart = Uart::new(was_low, u32::MAX);
        let mut tuning = Tuning::with_low_latency(&uart);
        tuning.enable_rs485(Duration::from_micros(100), Duration::from_millis(2), true).unwrap();
        let set = Rs485 { flags: TERMINATE_BUS | 0b101, delay_before_send_ms: 1, delay_after_send_ms: 2, ..FOUND };
        assert_eq!((uart.is_low_latency.get(), uart.rs485.get()), (true, set));
        drop(tuning);
        assert_eq!((uart.is_low_latency.get(), uart.rs485.get()), (was_low, FOUND));
    }

    #[rstest]
    #[case(u32::MAX, 150, "made the delays 0 and 100 ms, not 0 and 150 ms")]
    #[case(!Rs485::RTS_AFTER_SEND, 0, "only the other level of RTS")]
    #[case(!Rs485::ENABLED, 0, "its driver has none")]
    fn what_the_driver_did_not_take_is_said(#[case] supported: u32, #[case] after_ms: u64, #[case] message: &str) {
        let uart = Uart::new(false, supported);
        let enabled =
            Tuning::with_low_latency(&uart).enable_rs485(Duration::ZERO, Duration::from_millis(after_ms), true);
        assert!(enabled.as_ref().unwrap_err().to_string().contains(message), "{enabled:?}");
        assert_eq!(uart.rs485.get(), FOUND);
    }
}
