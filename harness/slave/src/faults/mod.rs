//! Planted faults. Each wraps the clean slave from outside, so none of them is in its logic.

mod effects;
mod firmware;
mod line;
mod mapping;
mod network;
mod readings;
mod refusals;
mod replies;
mod services;
mod subtle;

use mbspec_link::Station;
use mbspec_profile::{Memory, Profile, Rule};
use mbspec_wire::Function;

use crate::Habit;
use crate::receiver::Wiring;
use crate::slave::{Answer, Input};
pub(crate) use firmware::Firmware;

/// Stands between the receiver and the clean slave. `None` leaves the request to the clean slave.
type Intercept = fn(&mut Firmware, &Input<'_>) -> Option<Answer>;
/// Stands between the link and the receiver of the connection with this ordinal.
type Wrap = fn(Box<dyn Station>, u64) -> Box<dyn Station>;
/// Which bit of the clean slave's memory the CPU finds at this one of its own. Bytes stay whole, though their bits
/// may be reversed.
type Misplace = fn(&Profile, Memory, u32) -> (Memory, u32);

#[derive(Clone, Copy)]
enum Mechanism {
    Firmware(Intercept),
    Wiring(fn(&mut Wiring)),
    Station(Wrap),
    Memory(Misplace),
}

pub struct Fault {
    pub name: &'static str,
    pub description: &'static str,
    /// The requirement whose cases must catch it.
    pub breaks: Rule,
    /// Whether a warning is all that it can lead to, even of a binding requirement.
    pub is_mild: bool,
    functions: &'static [u8],
    condition: fn(&Profile) -> bool,
    allowed_when: fn(&Profile) -> bool,
    undone_by: fn(&Habit) -> bool,
    mechanism: Mechanism,
}

impl Fault {
    const fn new(name: &'static str, breaks: Rule, description: &'static str, mechanism: Mechanism) -> Self {
        Self {
            name,
            description,
            breaks,
            is_mild: false,
            functions: &[],
            condition: |_| true,
            allowed_when: |_| false,
            undone_by: |_| false,
            mechanism,
        }
    }

    /// Limits it to requests with these functions.
    const fn only(self, functions: &'static [u8]) -> Self {
        Self { functions, ..self }
    }

    const fn when(self, condition: fn(&Profile) -> bool) -> Self {
        Self { condition, ..self }
    }

    const fn allowed_when(self, allowed_when: fn(&Profile) -> bool) -> Self {
        Self { allowed_when, ..self }
    }

    const fn undone_by(self, undone_by: fn(&Habit) -> bool) -> Self {
        Self { undone_by, ..self }
    }

    const fn mild(self) -> Self {
        Self { is_mild: true, ..self }
    }

    pub fn all() -> impl Iterator<Item = &'static Self> + Clone {
        [
            replies::FAULTS,
            effects::FAULTS,
            refusals::FAULTS,
            services::FAULTS,
            line::FAULTS,
            network::FAULTS,
            subtle::FAULTS,
            mapping::FAULTS,
        ]
        .into_iter()
        .flatten()
    }

    /// No faults, but other readings of the manuals. They change the clean slave in the same way.
    pub fn other_readings() -> impl Iterator<Item = &'static Self> + Clone {
        readings::READINGS.iter()
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::all().find(|fault| fault.name.eq_ignore_ascii_case(name))
    }

    /// Whether such a device has the rule and the functions that the fault is about.
    pub fn suits(&self, profile: &Profile) -> bool {
        let has_function =
            self.functions.is_empty() || self.functions.iter().any(|&code| profile.serves(Function(code)));
        // A stopped device refuses everything alike, which hides any fault that is not about being stopped.
        let shows = profile.halted.is_none_or(|rule| [rule, Rule::StoppedEcho].contains(&self.breaks));
        let shows = shows && (!self.is_of_mapping() || profile.supplement.plc_view.is_some());
        profile.clause(self.breaks).is_some() && shows && has_function && (self.condition)(profile)
    }

    /// Whether the manual lets such a device behave so, so that no case may catch it.
    pub fn is_allowed_for(&self, profile: &Profile) -> bool {
        (self.allowed_when)(profile)
    }

    /// Whether a device with this habit behaves the same with the fault as without it.
    pub fn is_undone_by(&self, habit: &Habit) -> bool {
        (self.undone_by)(habit)
    }

    fn intercept(&self, function: Function) -> Option<Intercept> {
        match self.mechanism {
            Mechanism::Firmware(intercept) if self.functions.is_empty() || self.functions.contains(&function.0) => {
                Some(intercept)
            }
            _ => None,
        }
    }

    pub(crate) fn miswire(&self, wiring: &mut Wiring) {
        if let Mechanism::Wiring(change) = self.mechanism {
            change(wiring);
        }
    }

    /// Whether nothing but the PLC's side shows it.
    pub fn is_of_mapping(&self) -> bool {
        mapping::FAULTS.iter().any(|fault| fault.name == self.name)
    }

    pub(crate) fn misplace(&self, profile: &Profile, (memory, bit): (Memory, u32)) -> (Memory, u32) {
        match self.mechanism {
            Mechanism::Memory(misplace) => misplace(profile, memory, bit),
            _ => (memory, bit),
        }
    }

    pub(crate) fn wrap(&self, station: Box<dyn Station>, ordinal: u64) -> Box<dyn Station> {
        match self.mechanism {
            Mechanism::Station(wrap) => wrap(station, ordinal),
            _ => station,
        }
    }
}

const fn fault(name: &'static str, breaks: Rule, description: &'static str, intercept: Intercept) -> Fault {
    Fault::new(name, breaks, description, Mechanism::Firmware(intercept))
}

fn is_serial(profile: &Profile) -> bool {
    profile.framing.is_serial()
}

/// A receiver that hunts for its own address never passes another unit's frame on.
fn hears_other_units(profile: &Profile) -> bool {
    profile.clause(Rule::NoiseIgnored).is_none()
}

/// Whether the table has room for the largest read.
fn fits_largest_read(profile: &Profile, table: mbspec_wire::Table) -> bool {
    let most = profile.limits.of(Function::reading(table)).most;
    profile.map.table(table).iter().any(|area| area.read.is_empty() && area.span.count() >= most)
}
