//! `mbspec ports`. It opens none of them.

use crate::console;
use crate::exit::{Outcome, Status};

pub(crate) fn ports() -> Outcome {
    let adapters = mbspec_link::adapters()?;
    if adapters.is_empty() {
        console::line("No serial port was found. Is the adapter plugged in?");
    }
    for adapter in adapters {
        let identity = adapter.usb.map_or_else(
            || "not USB".to_owned(),
            |usb| {
                format!(
                    "USB {:04x}:{:04x} {}, serial number {}",
                    usb.vendor_id,
                    usb.product_id,
                    usb.product.unwrap_or_default(),
                    usb.serial_number.as_deref().unwrap_or("none")
                )
            },
        );
        let latency = adapter
            .latency_timer
            .map_or_else(|| "no latency timer".to_owned(), |timer| format!("latency timer {} ms", timer.as_millis()));
        console::line(format!("{:<16} {identity}, {latency}", adapter.path.display()));
    }
    Ok(Status::NothingFailed)
}
