//! A Modbus slave's record, explained for the reports.

mod frames;
mod map;
mod notes;
mod recheck;
mod section;
mod snapshot;
mod words;

use mbspec_profile::file::ProfileFile;
use mbspec_profile::habits::{Habit, Habits};
use mbspec_profile::{Overrides, Profile, Supplement};
use mbspec_record::explain::{Diagnosis, Explain, Packet, Row, Section};
use mbspec_record::{Finding, Frame, RECORD_FILE, Sender};
use mbspec_wire::Framing;

use crate::modbus_slave::record::{CaseRecord, Header, ModbusSlave, Observed, Summary};
pub use notes::Notes;
pub(crate) use words::addressed;
pub use words::{lost, reply, request, request_in_words};

/// Wireshark tells requests from replies by the port.
const SERVER_PORT: u16 = 502;
const FIRST_CLIENT_PORT: u16 = 49152;

impl Explain for ModbusSlave {
    const NAME: &str = "Modbus";
    const DEVICE: &str = "slave";
    const CERTIFIER: &str = "Modbus Organization";

    type Profile = Profile;
    type Notes = Notes;

    fn profile(file: &ProfileFile, supplement: &Supplement) -> Result<Profile, String> {
        Profile::from_parts(RECORD_FILE, file, supplement, &Overrides::default()).map_err(|problem| problem.to_string())
    }

    fn note(
        profile: &Profile,
        notes: &mut Notes,
        case: &CaseRecord,
        observed: Option<&Observed>,
    ) -> Option<&'static str> {
        notes.add(profile, case);
        if let Some(Observed::Plc(_)) = observed {
            notes.add_sighting(case);
        }
        let habits = observed.and_then(Observed::habits).map(Habits::list)?;
        let key = habits.first().map(Habit::key);
        notes.found_habits.extend(habits);
        key
    }

    fn section(profile: &Profile, notes: &Notes, header: &Header, summary: Option<&Summary>) -> Section {
        section::section(profile, notes, header, summary)
    }

    fn causes(profile: &Profile, cases: &mut dyn Iterator<Item = (CaseRecord, Option<Observed>)>) -> Vec<Diagnosis> {
        super::causes::diagnose(profile, cases)
    }

    fn frames(profile: &Profile, case: &CaseRecord, finding: &Finding) -> Vec<Row> {
        frames::rows(profile, case, finding)
    }

    fn packet(profile: &Profile, frame: Frame<'_>) -> Packet {
        let framing = profile.framing;
        // Wireshark knows neither ASCII nor two-byte addresses, so a good frame of those goes in as plain RTU.
        let bytes = match framing {
            Framing::Ascii | Framing::RtuExtended if let Ok(adu) = framing.decode(frame.bytes) => {
                Framing::Rtu.encode(0, adu.unit, &adu.pdu)
            }
            _ => frame.bytes.to_vec(),
        };
        let mut packet = Packet::new(if framing.is_serial() { "mbrtu" } else { "mbtcp" }, bytes);
        let client = FIRST_CLIENT_PORT + u16::from(frame.connection);
        packet.ports = Some(if frame.sender == Sender::Tester { (client, SERVER_PORT) } else { (SERVER_PORT, client) });
        packet
    }
}
