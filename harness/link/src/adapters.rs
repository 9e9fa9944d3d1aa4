//! The serial ports of this machine, found without opening any.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serialport::{SerialPortInfo, SerialPortType};

use crate::{LinkError, PortSettings};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UsbIdentity {
    pub vendor_id: u16,
    pub product_id: u16,
    pub serial_number: Option<String>,
    pub product: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Adapter {
    pub path: PathBuf,
    pub usb: Option<UsbIdentity>,
    pub latency_timer: Option<Duration>,
}

const TTY_CLASS: &str = "/sys/class/tty";

pub fn adapters() -> Result<Vec<Adapter>, LinkError> {
    // The crate panics on a Linux without this folder, as in some containers.
    if cfg!(target_os = "linux") && !Path::new(TTY_CLASS).is_dir() {
        return Ok(Vec::new());
    }
    let ports =
        serialport::available_ports().map_err(|error| LinkError::system("list the serial ports")(error.into()))?;
    let mut adapters: Vec<Adapter> = ports.into_iter().map(|port| describe(port, Path::new(TTY_CLASS))).collect();
    adapters.sort_by(|a, b| a.path.cmp(&b.path));
    Ok(without_dial_in_twins(adapters))
}

/// macOS lists each adapter as `cu.NAME`, and again as `tty.NAME`, which waits for a carrier.
fn without_dial_in_twins(mut adapters: Vec<Adapter>) -> Vec<Adapter> {
    let twin =
        |adapter: &Adapter| Some(format!("/dev/tty.{}", adapter.path.to_str()?.strip_prefix("/dev/cu.")?).into());
    let twins: Vec<PathBuf> = adapters.iter().filter_map(twin).collect();
    adapters.retain(|adapter| !twins.contains(&adapter.path));
    adapters
}

fn describe(port: SerialPortInfo, class: &Path) -> Adapter {
    let path = PathBuf::from(port.port_name);
    let usb = match port.port_type {
        SerialPortType::UsbPort(usb) => Some(UsbIdentity {
            vendor_id: usb.vid,
            product_id: usb.pid,
            serial_number: usb.serial_number,
            product: usb.product,
        }),
        _ => None,
    };
    Adapter { latency_timer: read_latency_timer(&path, class), path, usb }
}

impl PortSettings {
    /// Set if the port is a USB adapter's.
    pub fn usb_identity(&self) -> Option<UsbIdentity> {
        Plugged::at(self).map(|adapter| adapter.usb)
    }
}

/// A USB adapter as it was plugged in, to know it by when it has been out.
pub(crate) struct Plugged {
    usb: UsbIdentity,
    path: PathBuf,
    /// Other ports look the same: those of the same chip, or of adapters with no serial number.
    has_twins: bool,
}

impl Plugged {
    pub(crate) fn at(port: &PortSettings) -> Option<Self> {
        if port.is_pty() {
            return None;
        }
        let path = port.path.canonicalize().unwrap_or_else(|_| port.path.clone());
        let adapters = adapters().ok()?;
        let own = adapters
            .iter()
            .find(|adapter| is_same_port(&adapter.path, &path) || is_same_port(&adapter.path, &port.path))?;
        Self::among(&adapters, own)
    }

    fn among(adapters: &[Adapter], own: &Adapter) -> Option<Self> {
        let has_twins = adapters.iter().any(|other| other.usb == own.usb && other.path != own.path);
        Some(Self { usb: own.usb.clone()?, path: own.path.clone(), has_twins })
    }

    pub(crate) fn find_again(&self, adapters: &[Adapter]) -> Option<PathBuf> {
        let alike: Vec<&PathBuf> = adapters
            .iter()
            .filter(|adapter| adapter.usb.as_ref() == Some(&self.usb))
            .map(|adapter| &adapter.path)
            .collect();
        match alike[..] {
            [path] if !self.has_twins => Some(path.clone()),
            _ => alike.contains(&&self.path).then(|| self.path.clone()),
        }
    }
}

/// Windows takes `com7` and `\\.\COM7` for `COM7`.
fn is_same_port(listed: &Path, given: &Path) -> bool {
    let as_on_windows =
        || given.to_string_lossy().trim_start_matches(r"\\.\").eq_ignore_ascii_case(&listed.to_string_lossy());
    listed == given || (cfg!(windows) && as_on_windows())
}

pub(crate) fn latency_timer(port: &Path) -> Option<Duration> {
    read_latency_timer(&port.canonicalize().ok()?, Path::new(TTY_CLASS))
}

fn read_latency_timer(port: &Path, class: &Path) -> Option<Duration> {
    let text = fs::read_to_string(class.join(port.file_name()?).join("device/latency_timer")).ok()?;
    text.trim().parse().ok().map(Duration::from_millis)
}

/// The port of the one adapter with this USB serial number.
pub fn find_by_serial_number(adapters: &[Adapter], wanted: &str) -> Result<PathBuf, LinkError> {
    let has_it = |adapter: &&Adapter| {
        adapter.usb.iter().flat_map(|usb| &usb.serial_number).any(|number| number.eq_ignore_ascii_case(wanted))
    };
    let found: Vec<&Adapter> = adapters.iter().filter(has_it).collect();
    Err(LinkError::NoSuchAdapter(match found[..] {
        [adapter] => return Ok(adapter.path.clone()),
        [] => format!("no USB adapter has the serial number {wanted:?}. Is it plugged in? `mbspec ports` lists them"),
        _ => format!("{} ports share the serial number {wanted:?}. Name one by its path", found.len()),
    }))
}

#[cfg(test)]
mod tests {
    use serialport::UsbPortInfo;

    use super::*;

    fn usb_port(name: &str, serial_number: &str) -> SerialPortInfo {
        let serial_number = Some(serial_number.to_owned());
        let usb = UsbPortInfo { vid: 0x0403, pid: 0x6001, serial_number, manufacturer: None, product: None };
        SerialPortInfo { port_name: name.to_owned(), port_type: SerialPortType::UsbPort(usb) }
    }

    #[test]
    fn an_adapter_is_found_by_serial_number_with_its_latency_timer() {
        let class = tempfile::tempdir().unwrap();
        fs::create_dir_all(class.path().join("first/device")).unwrap();
        fs::write(class.path().join("first/device/latency_timer"), "16\n").unwrap();
        let ports = [("mock/first", "A1"), ("mock/second", "B2"), ("mock/third", "B2")];
        let adapters = ports.map(|(name, number)| describe(usb_port(name, number), class.path()));

        assert_eq!(
            adapters.each_ref().map(|adapter| adapter.latency_timer),
            [Some(Duration::from_millis(16)), None, None]
        );
        assert_eq!(find_by_serial_number(&adapters, "a1").unwrap(), Path::new("mock/first"));
        assert!(find_by_serial_number(&adapters, "B2").unwrap_err().to_string().contains("2 ports share"));
        assert!(find_by_serial_number(&adapters, "C3").unwrap_err().to_string().contains("plugged in"));
    }

    fn listed(ports: &[(&str, &str)]) -> Vec<Adapter> {
        ports.iter().map(|(name, number)| describe(usb_port(name, number), Path::new("mock"))).collect()
    }

    #[test]
    fn an_adapter_that_macos_lists_twice_is_found_by_its_serial_number() {
        let adapters =
            without_dial_in_twins(listed(&[("/dev/cu.usbserial-A1", "A1"), ("/dev/tty.usbserial-A1", "A1")]));
        assert_eq!(find_by_serial_number(&adapters, "A1").unwrap(), Path::new("/dev/cu.usbserial-A1"));
    }

    #[test]
    fn a_lost_adapter_is_known_under_a_new_name_but_its_twin_is_not_taken_for_it() {
        let before = listed(&[("mock/0", "A1"), ("mock/1", "same"), ("mock/2", "same")]);
        let [single, twin] = [0, 1].map(|index| Plugged::among(&before, &before[index]).unwrap());
        let after = listed(&[("mock/0", "B2"), ("mock/2", "same"), ("mock/3", "A1")]);
        assert_eq!((single.find_again(&after), twin.find_again(&after)), (Some("mock/3".into()), None));
        assert_eq!(twin.find_again(&before), Some("mock/1".into()));
    }
}
