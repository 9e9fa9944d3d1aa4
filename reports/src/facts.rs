//! What every report says about the device, the rig and the run.

use std::time::Duration;

use mbspec_record::Target;

use crate::Overview;
use crate::explain::duration;

impl Overview {
    /// Set when no physical device was tested.
    pub(crate) fn stand_in(&self) -> Option<String> {
        let rig = &self.header.rig;
        let how = match rig.target {
            Target::Virtual => "over a virtual link",
            Target::Simulated => "on a simulated link with a virtual clock",
            Target::PortPair(..) => "on a second adapter, to qualify the rig",
            Target::Port(_) | Target::Tcp(_) | Target::RtuOverTcp(_) => return None,
        };
        let fault = rig.fault.as_ref().map_or_else(String::new, |fault| format!(", with the planted fault {fault}"));
        Some(format!("The device under test was mbspec's reference slave {how}{fault}. No physical device was tested."))
    }

    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let (header, file) = (&self.header, &self.header.profile);
        let (options, selection) = (&header.options, &header.options.selection);
        let given = |text: &Option<String>| text.clone().unwrap_or_else(|| "not given".to_owned());
        let listed = |flag: &str, patterns: &[String]| {
            (!patterns.is_empty()).then(|| format!("--{flag} {}", patterns.join(",")))
        };
        let flags = [(options.patient, "--patient"), (options.strict, "--strict"), (options.fail_fast, "--fail-fast")];
        let filters = [
            listed("only", &selection.only),
            listed("skip", &selection.skip),
            selection.shard.map(|shard| format!("--shard {shard}")),
        ];
        let others: Vec<String> = filters
            .into_iter()
            .flatten()
            .chain(flags.into_iter().filter(|&(set, _)| set).map(|(_, flag)| flag.to_owned()))
            .collect();
        let soak = self
            .summary
            .as_ref()
            .and_then(|summary| summary.soak)
            .map(|totals| format!("{} requests, {} failures", totals.requests, totals.failures));
        let took = self.summary.as_ref().map_or_else(String::new, |summary| {
            format!(", for {}", duration(Duration::from_micros(summary.duration_us)))
        });
        let facts = [
            ("Device", Some(file.name.clone())),
            ("Family", Some(file.family.to_string())),
            ("Firmware", Some(given(&file.device.firmware))),
            ("Serial number", Some(given(&file.device.serial_number))),
            ("Operator", Some(given(&header.rig.operator))),
            ("Station", Some(given(&header.rig.station))),
            ("Link", Some(format!("{}{}", header.rig.link, if header.rig.echo { ", echo removed" } else { "" }))),
            (
                "Addressing",
                Some(format!(
                    "{}, unit {}, response timeout {} ms",
                    header.rig.framing,
                    header.rig.unit,
                    self.profile.timeout.as_millis()
                )),
            ),
            ("Started", Some(format!("{}{took}", header.started.strftime("%Y-%m-%d %H:%M:%S UTC")))),
            ("Tool", Some(format!("{} {}", header.tool, header.version))),
            (
                "Depth",
                Some(
                    options
                        .soak_seed
                        .map_or_else(|| options.depth.to_string(), |seed| format!("soak with seed {seed}")),
                ),
            ),
            ("Allowed", Some(options.allow.to_string().replace(',', ", "))),
            ("Options", Some(others.join(" ")).filter(|_| !others.is_empty())),
            ("Cases", Some(self.counts.to_string()).filter(|_| soak.is_none())),
            ("Requests", soak),
            ("Record SHA-256", Some(self.sha256.clone())),
        ];
        facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
    }

    /// A line for each run of addresses that was not put back.
    pub fn lost(&self) -> Vec<String> {
        self.summary
            .iter()
            .flat_map(|summary| &summary.restored.lost)
            .map(|lost| crate::explain::lost(&self.profile, lost))
            .collect()
    }
}
