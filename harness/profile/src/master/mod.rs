//! The profile of a Modbus master or client.

mod file;
mod job;

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_wire::{Framing, Function, Line, Parity, Unit};

use crate::document::Document;
use crate::file::FramingName;
use crate::{Diagnostic, Overrides, Problem, Transport};
pub use file::{ClientBlock, MasterFamily, MasterFile, ModbusMasterBlock};
pub use job::{BlockInputs, Job};

pub use crate::reported::{Report, Reported};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MasterProfile {
    /// As written, with the overrides applied.
    pub file: MasterFile,
    pub framing: Framing,
    pub line: Line,
    pub unit: Unit,
    pub functions: BTreeSet<Function>,
    /// How long it waits for each reply.
    pub timeout: Duration,
    pub retries: u32,
}

impl MasterProfile {
    /// `origin` names the file in messages.
    pub fn parse(origin: &str, text: &str, overrides: &Overrides) -> Result<Self, Diagnostic> {
        let (mut file, mut document): (MasterFile, _) = Document::parse("profile", origin, text)?;
        let is_tcp = file.framing.map_or(is_tcp_family(file.family), |framing| framing == FramingName::Tcp);
        if let Some(transport) = overrides.transport.filter(|&transport| (transport == Transport::Tcp) != is_tcp) {
            file.framing = Some(if transport == Transport::Tcp { FramingName::Tcp } else { FramingName::Rtu });
            document.forget("framing");
        }
        if overrides.unit.is_some() {
            file.unit = overrides.unit;
            document.forget("unit");
        }
        file.line.baud = overrides.baud.or(file.line.baud);
        file.line.parity = overrides.parity.or(file.line.parity);
        file.line.stop_bits = overrides.stop_bits.or(file.line.stop_bits);
        file.device.firmware = overrides.firmware.clone().or(file.device.firmware);
        file.device.serial_number = overrides.serial_number.clone().or(file.device.serial_number);
        Self::build(file).map_err(|problem| document.explain(&problem))
    }

    /// For a profile kept in a record. It goes through TOML again, so that an edited one meets the same checks.
    pub fn from_file(origin: &str, file: &MasterFile) -> Result<Self, Diagnostic> {
        let text = toml::to_string(file)
            .map_err(|error| Diagnostic(format!("the profile in {origin} cannot be read: {error}")))?;
        Self::parse(origin, &text, &Overrides::default())
    }

    fn build(file: MasterFile) -> Result<Self, Problem> {
        check_keys(&file)?;
        let (block, client) = (file.modbus_master.unwrap_or_default(), file.modbuspn.unwrap_or_default());
        let framing = match file.framing {
            Some(FramingName::Tcp) => Framing::Tcp,
            None if is_tcp_family(file.family) => Framing::Tcp,
            Some(FramingName::Ascii) => Framing::Ascii,
            _ if block.extended_addressing => Framing::RtuExtended,
            _ => Framing::Rtu,
        };
        let (speaks_it, usual_functions, timeout_ms, retries): (bool, &[u8], u32, u8) = match file.family {
            MasterFamily::ModbusMaster => (true, &[1, 2, 3, 4, 5, 6, 15, 16], 1000, 0),
            MasterFamily::ModbusTcpClient => (framing == Framing::Tcp, &[1, 2, 3, 4, 5, 6, 15, 16], 1000, 0),
            MasterFamily::CmPtpMaster if block.optimized => (framing.is_rtu(), &[1, 2, 3, 4, 5, 6, 15, 16], 1000, 2),
            MasterFamily::CmPtpMaster => (framing.is_rtu(), &[1, 2, 3, 4, 5, 6, 8, 11, 15, 16], 1000, 2),
            MasterFamily::ModbusPnClient if client.single_write => {
                (framing == Framing::Tcp, &[1, 2, 3, 4, 5, 6, 15, 16], 1200, 0)
            }
            MasterFamily::ModbusPnClient => (framing == Framing::Tcp, &[1, 2, 3, 4, 15, 16], 1200, 0),
            MasterFamily::Ac500Master => (framing == Framing::Rtu, &[1, 2, 3, 4, 5, 6, 7, 15, 16], 1000, 0),
        };
        Problem::unless(speaks_it, || {
            let help = "remove `framing`, and use --port for a serial master or --tcp for a client";
            Problem::new("framing", format!("family {} does not speak {framing}", file.family), help)
        })?;
        let functions: BTreeSet<Function> =
            file.functions.as_deref().unwrap_or(usual_functions).iter().copied().map(Function).collect();
        let has_jobs = functions.iter().any(|function| Function::BASIC.contains(function));
        Problem::unless(has_jobs && functions.iter().all(|function| (1..0x80).contains(&function.0)), || {
            Problem::new(
                "functions",
                "these are not a master's functions",
                "list codes from 1 to 127, with one of 1 to 6, 15 or 16",
            )
        })?;
        let line = Line {
            baud: file.line.baud.unwrap_or(19200),
            data_bits: file.line.data_bits.unwrap_or(if framing == Framing::Ascii { 7 } else { 8 }),
            parity: file.line.parity.unwrap_or(Parity::Even),
            stop_bits: file.line.stop_bits.unwrap_or(1),
        };
        Problem::unless(line.data_bits == 8 || (line.data_bits, framing) == (7, Framing::Ascii), || {
            Problem::new("line.data_bits", "RTU needs 8 data bits, and ASCII 7 or 8", "remove `data_bits`")
        })?;
        let timeout_ms = block.resp_to.or(client.recv_timeout).or(file.line.response_timeout_ms).unwrap_or(timeout_ms);
        let profile = Self {
            framing,
            line,
            unit: Unit(file.unit.unwrap_or(1)),
            functions,
            timeout: Duration::from_millis(timeout_ms.into()),
            retries: block.retries.or(file.retries).unwrap_or(retries).into(),
            file,
        };
        profile.check_units().map(|()| profile)
    }

    fn check_units(&self) -> Result<(), Problem> {
        let range = u16::from(self.framing.is_serial())..=self.highest_unit();
        for (key, unit) in
            [("unit", self.unit.0)].into_iter().chain(self.file.units.iter().map(|&unit| ("units", unit)))
        {
            Problem::unless(range.contains(&unit), || {
                let help = format!("give one from {} to {}", range.start(), range.end());
                Problem::new(key, format!("unit {unit} is not a slave address on this link"), help)
            })?;
        }
        Ok(())
    }

    pub fn family(&self) -> MasterFamily {
        self.file.family
    }

    pub fn highest_unit(&self) -> u16 {
        match self.framing {
            Framing::Rtu | Framing::Ascii => 247,
            Framing::RtuExtended => u16::MAX,
            Framing::Tcp => 255,
        }
    }

    /// Whether mbspec is to answer as this unit on a bus.
    pub fn has_unit(&self, unit: Unit) -> bool {
        unit == self.unit || self.file.units.contains(&unit.0)
    }

    /// A CM PtP gives a job up after this long, whatever retries are left.
    pub fn job_time_limit(&self) -> Option<Duration> {
        let limit = self.file.modbus_master.and_then(|block| block.blocked_proc_timeout_ms).unwrap_or(3000);
        (self.family() == MasterFamily::CmPtpMaster).then(|| Duration::from_millis(limit.into()))
    }
}

fn is_tcp_family(family: MasterFamily) -> bool {
    matches!(family, MasterFamily::ModbusTcpClient | MasterFamily::ModbusPnClient)
}

fn check_keys(file: &MasterFile) -> Result<(), Problem> {
    let (block, client) = (file.modbus_master.unwrap_or_default(), file.modbuspn.unwrap_or_default());
    let strangers = [
        ("modbus_master", file.modbus_master.is_some() && file.family != MasterFamily::CmPtpMaster),
        ("modbuspn", file.modbuspn.is_some() && file.family != MasterFamily::ModbusPnClient),
    ];
    if let Some((key, _)) = strangers.into_iter().find(|&(_, is_stranger)| is_stranger) {
        return Err(Problem::new(key, format!("`{key}` has no meaning in family {}", file.family), "remove it"));
    }
    let twice = [
        (
            "line.response_timeout_ms",
            file.line.response_timeout_ms.and(block.resp_to.or(client.recv_timeout)).is_some(),
        ),
        ("retries", file.retries.and(block.retries).is_some()),
    ];
    match twice.into_iter().find(|&(_, is_twice)| is_twice) {
        Some((key, _)) => Err(Problem::new(key, "the vendor's own key gives this too", "keep one of the two")),
        None => Ok(()),
    }
}
