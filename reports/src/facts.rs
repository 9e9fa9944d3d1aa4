//! What every report says about the device, the rig and the run.

use std::time::Duration;

use mbspec_record::explain::Explain;
use mbspec_record::text::{counted, duration};
use mbspec_record::{BaselineUse, Options, RigFacts, Target};

use crate::overview::Overview;

impl<P: Explain> Overview<P> {
    /// Set when the device or the link was not what a reader would take it for.
    pub(crate) fn stand_in(&self) -> Option<String> {
        let rig = &self.header.rig;
        let how = match rig.target {
            Target::Virtual => "over a virtual link",
            Target::Simulated => "on a simulated link with a virtual clock",
            Target::PortPair(..) => "on a second adapter, to qualify the rig",
            Target::Port(_) | Target::Tcp(_) | Target::RtuOverTcp(_) => return link_notice(rig).map(str::to_owned),
        };
        let fault = rig.fault.as_ref().map_or_else(String::new, |fault| format!(", with the planted fault {fault}"));
        Some(format!(
            "The device under test was mbspec's reference {} {how}{fault}. No physical device was tested.",
            P::DEVICE
        ))
    }

    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let (header, device, options) = (&self.header, &self.device, &self.header.options);
        let given = |text: &Option<String>| text.clone().unwrap_or_else(|| "not given".to_owned());
        let mut facts = vec![
            ("Device", device.name.clone()),
            ("Family", device.family.clone()),
            ("Firmware", given(&device.firmware)),
            ("Serial number", given(&device.serial_number)),
            ("Operator", given(&header.rig.operator)),
            ("Station", given(&header.rig.station)),
            ("Link", format!("{}{}", header.rig.link, if header.rig.echo { ", echo removed" } else { "" })),
        ];
        facts.extend(self.section.facts.iter().cloned());
        let took = self.summary.as_ref().map_or_else(String::new, |summary| {
            format!(", for {}", duration(Duration::from_micros(summary.duration_us)))
        });
        let depth =
            options.soak_seed.map_or_else(|| options.depth.to_string(), |seed| format!("soak with seed {seed}"));
        facts.extend([
            ("Started", format!("{}{took}", header.started.strftime("%Y-%m-%d %H:%M:%S UTC"))),
            ("Tool", format!("{} {}", header.tool, header.version)),
            ("Depth", depth),
            ("Allowed", options.allow.to_string().replace(',', ", ")),
        ]);
        let flags = flags(options);
        if !flags.is_empty() {
            facts.push(("Options", flags.join(" ")));
        }
        facts.push(match self.summary.as_ref().and_then(|summary| summary.soak) {
            Some(totals) => ("Requests", format!("{} requests, {} failures", totals.requests, totals.failures)),
            None => ("Cases", self.counts.to_string()),
        });
        if let Some(baseline) = &self.baseline {
            let purpose = if baseline.usage == BaselineUse::Update { ", which this run was to update" } else { "" };
            facts.push(("Baseline", format!("{}{purpose}: {}", baseline.file, baseline.counts())));
        }
        facts.push(("Record SHA-256", self.sha256.clone()));
        facts
    }

    /// Set when the run fails by its baseline.
    pub fn baseline_failure(&self) -> Option<String> {
        let baseline = self.baseline.as_ref().filter(|baseline| baseline.fails())?;
        let why = match baseline.comparison.changed.len() {
            0 => "No case of this run is in the baseline, so nothing was shown to be unchanged".to_owned(),
            changed => format!("The responses have changed in {}", counted(changed, "case")),
        };
        Some(format!("The run does not match its baseline {}. {why}.", baseline.file))
    }

    /// A line for each run of values that was not put back.
    pub fn lost(&self) -> Vec<String> {
        self.section.lost.clone()
    }
}

fn link_notice<P: Explain>(rig: &RigFacts<P>) -> Option<&'static str> {
    match &rig.target {
        _ if rig.is_pty() => Some(
            "The link was a pseudo-terminal (pty), and not a serial port. The device was a program, or was reached \
             through one. No wiring, baud rate, parity or timing of a serial line was tested.",
        ),
        target if target.is_loopback() => Some(
            "The link was a TCP connection within the tester's own computer (loopback). The device was a program \
             there, or was reached through one.",
        ),
        Target::RtuOverTcp(_) => Some(
            "The link was a TCP connection to a serial device server. The timing on the serial line behind it was not seen.",
        ),
        _ => None,
    }
}

/// Those that narrow the run or change its verdicts.
fn flags<P: Explain>(options: &Options<P>) -> Vec<String> {
    let mut flags = Vec::new();
    for (flag, patterns) in [("--only", &options.selection.only), ("--skip", &options.selection.skip)] {
        if !patterns.is_empty() {
            flags.push(format!("{flag} {}", patterns.join(",")));
        }
    }
    if let Some(shard) = options.selection.shard {
        flags.push(format!("--shard {shard}"));
    }
    for (flag, is_set) in
        [("--patient", options.patient), ("--strict", options.strict), ("--fail-fast", options.fail_fast)]
    {
        if is_set {
            flags.push(flag.to_owned());
        }
    }
    flags
}
