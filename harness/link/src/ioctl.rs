//! The two Linux serial settings that the port crates do not reach. The only `unsafe` code in the project.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_int, c_uchar, c_uint, c_ulong, c_ushort};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

/// `struct serial_struct` of `<linux/serial.h>`, with the pointer as an integer of its size.
#[repr(C)]
#[derive(Default)]
struct Serial {
    kind: c_int,
    line: c_int,
    port: c_uint,
    irq: c_int,
    flags: c_int,
    xmit_fifo_size: c_int,
    custom_divisor: c_int,
    baud_base: c_int,
    close_delay: c_ushort,
    io_type: c_char,
    reserved: c_char,
    hub6: c_int,
    closing_wait: [c_ushort; 2],
    iomem_base: usize,
    iomem_reg_shift: c_ushort,
    port_high: c_uint,
    iomap_base: c_ulong,
}

/// `struct serial_rs485`.
#[repr(C)]
#[derive(Debug, Default, PartialEq, Eq)]
struct Rs485 {
    flags: u32,
    delay_before_send_ms: u32,
    delay_after_send_ms: u32,
    padding: [c_uchar; 20],
}

const ASYNC_LOW_LATENCY: c_int = 1 << 13;
const RS485_ENABLED: u32 = 1 << 0;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;

fn checked(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub(crate) fn set_low_latency(port: &File) -> io::Result<()> {
    let mut serial = Serial::default();
    // SAFETY: the descriptor is open, and the kernel writes one `serial_struct`, whose layout `Serial` has.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut serial) })?;
    serial.flags |= ASYNC_LOW_LATENCY;
    // SAFETY: as above; here the kernel only reads it.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSSERIAL, &raw const serial) })
}

fn rs485(before: Duration, after: Duration, inverted: bool) -> Rs485 {
    let milliseconds = |delay: Duration| u32::try_from(delay.as_micros().div_ceil(1000)).unwrap_or(u32::MAX);
    Rs485 {
        flags: RS485_ENABLED | if inverted { RS485_RTS_AFTER_SEND } else { RS485_RTS_ON_SEND },
        delay_before_send_ms: milliseconds(before),
        delay_after_send_ms: milliseconds(after),
        ..Rs485::default()
    }
}

pub(crate) fn enable_rs485(port: &File, before: Duration, after: Duration, inverted: bool) -> io::Result<()> {
    let mut settings = rs485(before, after, inverted);
    // SAFETY: the descriptor is open, and the kernel reads and writes one `serial_rs485`, whose layout `Rs485` has.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut settings) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_structs_have_the_kernels_sizes() {
        assert_eq!(size_of::<Rs485>(), 32);
        assert_eq!(size_of::<Serial>(), if size_of::<usize>() == 8 { 72 } else { 60 });
        assert_eq!(std::mem::offset_of!(Serial, flags), 16);
    }

    #[test]
    fn delays_are_rounded_up_to_milliseconds() {
        let expected = Rs485 { flags: 0b101, delay_before_send_ms: 1, delay_after_send_ms: 2, padding: [0; 20] };
        assert_eq!(rs485(Duration::from_micros(100), Duration::from_millis(2), true), expected);
    }
}
