//! The Linux serial calls that the port crates do not reach. The only `unsafe` code in the project.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_int, c_uchar, c_uint, c_ulong, c_ushort};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use crate::port::Driver;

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
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Rs485 {
    pub(crate) flags: u32,
    pub(crate) delay_before_send_ms: u32,
    pub(crate) delay_after_send_ms: u32,
    pub(crate) padding: [c_uchar; 20],
}

impl Rs485 {
    pub(crate) const ENABLED: u32 = 1 << 0;
    pub(crate) const RTS_ON_SEND: u32 = 1 << 1;
    pub(crate) const RTS_AFTER_SEND: u32 = 1 << 2;
    pub(crate) const RTS_LEVELS: u32 = Self::RTS_ON_SEND | Self::RTS_AFTER_SEND;
}

/// `struct serial_icounter_struct`.
#[repr(C)]
#[derive(Default)]
struct Counters {
    modem_lines: [c_uint; 4],
    characters: [c_uint; 2],
    frame: c_uint,
    overrun: c_uint,
    parity: c_uint,
    breaks: c_uint,
    buffer_overrun: c_uint,
    reserved: [c_int; 9],
}

const ASYNC_LOW_LATENCY: c_int = 1 << 13;

fn checked(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn serial(port: &File) -> io::Result<Serial> {
    let mut serial = Serial::default();
    // SAFETY: the descriptor is open, and the kernel writes one `serial_struct`, whose layout `Serial` has.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut serial) })?;
    Ok(serial)
}

impl Driver for File {
    fn is_low_latency(&self) -> io::Result<bool> {
        Ok(serial(self)?.flags & ASYNC_LOW_LATENCY != 0)
    }

    fn set_low_latency(&self, is_low: bool) -> io::Result<()> {
        let mut serial = serial(self)?;
        serial.flags = if is_low { serial.flags | ASYNC_LOW_LATENCY } else { serial.flags & !ASYNC_LOW_LATENCY };
        // SAFETY: the descriptor is open, and the kernel reads one `serial_struct`, whose layout `Serial` has.
        checked(unsafe { libc::ioctl(self.as_raw_fd(), libc::TIOCSSERIAL, &raw const serial) })
    }

    fn rs485(&self) -> io::Result<Rs485> {
        let mut settings = Rs485::default();
        // SAFETY: the descriptor is open, and the kernel writes one `serial_rs485`, whose layout `Rs485` has.
        checked(unsafe { libc::ioctl(self.as_raw_fd(), libc::TIOCGRS485, &raw mut settings) })?;
        Ok(settings)
    }

    fn set_rs485(&self, mut settings: Rs485) -> io::Result<()> {
        // SAFETY: as above; here the kernel reads it too.
        checked(unsafe { libc::ioctl(self.as_raw_fd(), libc::TIOCSRS485, &raw mut settings) })
    }
}

/// The parity errors, framing errors, BREAKs and overruns that the driver has counted. The sum wraps round.
pub(crate) fn line_errors(port: &File) -> io::Result<u32> {
    let mut counters = Counters::default();
    // SAFETY: the descriptor is open, and the kernel writes one `serial_icounter_struct`, whose layout `Counters` has.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGICOUNT, &raw mut counters) })?;
    let Counters { frame, overrun, parity, breaks, buffer_overrun, .. } = counters;
    Ok([frame, overrun, parity, breaks, buffer_overrun].into_iter().fold(0, u32::wrapping_add))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_structs_have_the_kernels_sizes() {
        assert_eq!((size_of::<Rs485>(), size_of::<Counters>()), (32, 80));
        assert_eq!(size_of::<Serial>(), if size_of::<usize>() == 8 { 72 } else { 60 });
        assert_eq!((std::mem::offset_of!(Serial, flags), std::mem::offset_of!(Counters, frame)), (16, 24));
    }
}
