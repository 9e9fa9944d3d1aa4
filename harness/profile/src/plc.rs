//! The PLC memory behind Modbus addresses, as the CPU's side sees it.

use mbspec_wire::{Span, Table, packing};
use serde::{Deserialize, Serialize};

use crate::{Area, Family, Memory, Operation, Profile, Rule, Stability};

/// How a run sees the PLC's memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PlcView {
    Unseen,
    /// From inside the reference slave.
    Observer,
    S7,
}

/// A run of bits in one of the PLC's memories. Bit 0 is the lowest of byte 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlcBits {
    pub memory: Memory,
    pub bits: Span,
}

impl PlcBits {
    pub fn new(memory: Memory, bits: Span) -> Self {
        Self { memory, bits }
    }

    pub fn of_bytes(memory: Memory, bytes: Span) -> Self {
        Self::new(memory, (bytes.start.saturating_mul(8)..bytes.end.saturating_mul(8)).into())
    }

    /// Those that hold any of its bits.
    pub fn bytes(self) -> Span {
        (self.bits.start / 8..self.bits.end.div_ceil(8)).into()
    }

    /// Its bits, out of the `data` of a `window` that holds them.
    pub fn cut_from(self, window: Self, data: &[u8]) -> Vec<u8> {
        let (mut own, from) =
            (vec![0; self.bits.count().div_ceil(8) as usize], self.bits.start.saturating_sub(window.bits.start));
        packing::copy_bits(data, from as usize, &mut own, 0, self.bits.count() as usize);
        own
    }

    /// Where it begins, as the address of one value of `table`: `DB800.DBW160` or `M 1000.3`.
    pub fn first_value(self, table: Table) -> String {
        let (byte, bit) = (self.bits.start / 8, self.bits.start % 8);
        match (self.memory, table.holds_bits()) {
            (Memory::DataBlock(number), true) => format!("DB{number}.DBX{byte}.{bit}"),
            (Memory::DataBlock(number), false) => format!("DB{number}.DBW{byte}"),
            (memory, true) => format!("{} {byte}.{bit}", letter(memory)),
            (memory, false) => format!("{}W {byte}", letter(memory)),
        }
    }
}

fn letter(memory: Memory) -> char {
    match memory {
        Memory::Flags => 'M',
        Memory::Outputs => 'Q',
        Memory::Inputs => 'I',
        _ => '?',
    }
}

/// Such as `DB800.DBB0 to DB800.DBB7`, or `M 1000.3` for one bit.
impl std::fmt::Display for PlcBits {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let is_in_bytes = self.bits.start.is_multiple_of(8) && self.bits.end.is_multiple_of(8);
        let name = |bit: u32| match self.memory {
            _ if !is_in_bytes => Self::new(self.memory, Span::at(bit, 1)).first_value(Table::Coils),
            Memory::DataBlock(number) => format!("DB{number}.DBB{}", bit / 8),
            memory => format!("{}B {}", letter(memory), bit / 8),
        };
        let (first, last) = (name(self.bits.start), name(self.bits.last()));
        if first == last { f.write_str(&first) } else { write!(f, "{first} to {last}") }
    }
}

impl Profile {
    /// Whether its manual says which memory of an S7 CPU an address reaches.
    pub fn maps_to_plc(&self) -> bool {
        matches!(self.family(), Family::Cp341 | Family::Cp441 | Family::CmPtp | Family::ModbusPn)
    }

    /// The memory behind these addresses of one area, if the profile names it and the manual gives its layout.
    pub fn plc_bits(&self, table: Table, span: Span) -> Option<PlcBits> {
        let area = self.map.area_at(table, span.start).filter(|area| span.end <= area.span.end)?;
        let (memory, bits) = area.bits(span)?;
        let is_named = match memory {
            Memory::Flags => !(table == Table::Holding && self.supplement.hold_reg_is_unplaced),
            Memory::Outputs | Memory::Inputs | Memory::DataBlock(_) => true,
            Memory::Timers | Memory::Counters | Memory::Own(_) | Memory::Segment(_) => false,
        };
        (self.maps_to_plc() && is_named).then_some(PlcBits::new(memory, bits))
    }

    /// The Modbus addresses that show any of these bits.
    pub fn showing(&self, place: PlcBits) -> impl Iterator<Item = (&Area, Span)> {
        self.map.areas().filter_map(move |area| Some((area, area.showing(place.memory, place.bits)?)))
    }

    /// Whether the profile lets these bits be written from the PLC's side.
    pub fn may_set(&self, place: PlcBits) -> bool {
        let is_barred = |area: &Area| {
            area.keep_out
                || area.stability != Stability::Stable
                || area.write.contains(&Rule::InstanceDb)
                // Somebody has shut Modbus out of these outputs, or the CPU lacks them.
                || (area.is_output() && !area.serves(Operation::Write))
                // A write-protected DB of MODBUSPN.
                || (self.family() == Family::ModbusPn && area.table.takes_writes() && area.write.contains(&Rule::ReadOnly))
        };
        let is_listed = |bit: u32| self.showing(PlcBits::new(place.memory, Span::at(bit, 1))).next().is_some();
        !self.showing(place).any(|(area, _)| is_barred(area))
            && (!self.supplement.protect_unlisted || place.bits.addresses().all(is_listed))
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::Overrides;

    const CP341: &str = r#"format = 1
name = "CP"
family = "cp341"
[driver]
holding_base_db = 800
input_base_db = 800
instance_db = 801
coils = { Q = { from = 0, to = 31, start = 4 }, T = { from = 32, to = 47, start = 0 } }
write_limits = { DB = { min = 800, max = 800 }, Q = { min = 4, max = 5 } }
data_blocks = { 800 = 512, 801 = 512, 802 = 512 }
[[area]]
table = "input"
from = 10
to = 10
keep_out = true
"#;

    fn profile(text: &str) -> Profile {
        Profile::parse("test", text, &Overrides::default()).unwrap()
    }

    #[rstest]
    #[case::read_only(Memory::DataBlock(802), 0, true)]
    #[case::beside_keep_out(Memory::DataBlock(800), 19, true)]
    #[case::keep_out(Memory::DataBlock(800), 21, false)]
    #[case::instance_db(Memory::DataBlock(801), 0, false)]
    #[case::open_outputs(Memory::Outputs, 5, true)]
    #[case::shut_outputs(Memory::Outputs, 6, false)]
    fn what_the_profile_protects_is_not_set(#[case] memory: Memory, #[case] byte: u32, #[case] may: bool) {
        assert_eq!(profile(CP341).may_set(PlcBits::of_bytes(memory, Span::at(byte, 1))), may);
    }

    #[test]
    fn protect_unlisted_covers_memory_that_no_address_shows() {
        let unlisted = PlcBits::of_bytes(Memory::Flags, Span::at(0, 1));
        assert!(profile(CP341).may_set(unlisted));
        assert!(!profile(&format!("protect_unlisted = true\n{CP341}")).may_set(unlisted));
    }

    #[test]
    fn addresses_lead_to_memory_by_the_manuals_formulas() {
        let profile = profile(CP341);
        let place = |table, start, count| profile.plc_bits(table, Span::at(start, count)).map(|bits| bits.to_string());
        assert_eq!(place(Table::Holding, 1025, 2).unwrap(), "DB802.DBB2 to DB802.DBB5");
        assert_eq!(place(Table::Coils, 11, 1).unwrap(), "Q 5.3");
        assert_eq!(place(Table::Coils, 32, 16), None);
    }

    #[rstest]
    #[case("words = 10", None)]
    #[case("byte = 0, words = 10", Some("MB 0 to MB 1"))]
    #[case("db = 3, words = 10", Some("DB3.DBB0 to DB3.DBB1"))]
    fn a_holding_register_without_a_place_names_no_memory(#[case] keys: &str, #[case] place: Option<&str>) {
        let head = "format = 1\nname = \"CM\"\nfamily = \"cm-ptp\"\nunit = 1\n[modbus_slave]\ncpu = \"S7-1500\"";
        let typed = profile(&format!("{head}\nMB_HOLD_REG = {{ {keys} }}"));
        let recorded = Profile::from_parts("", &typed.file, &typed.supplement, &Overrides::default()).unwrap();
        for profile in [typed, recorded] {
            assert_eq!(profile.plc_bits(Table::Holding, Span::at(0, 1)).map(|bits| bits.to_string()).as_deref(), place);
        }
    }
}
