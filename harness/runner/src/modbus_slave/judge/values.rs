//! A reply's registers, bits and fields, as an engineer reads them.

use mbspec_profile::AddressMap;
use mbspec_suites::{Pattern, Recall};
use mbspec_wire::{Direction, Framing, Function, Span, Table, Unit, dissect, hex, packing, pdu};

/// The values in the reply to a read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) table: Table,
    pub(crate) span: Span,
    pub(crate) values: Vec<u16>,
    /// Where they begin in the PDU.
    data_at: usize,
}

/// One register or bit of a reading, beside what it should be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Value {
    pub(crate) address: u32,
    pub(crate) actual: u16,
    pub(crate) expected: u16,
    /// The bits of `expected` that are known.
    pub(crate) mask: u16,
}

impl Value {
    pub(crate) fn is_wrong(&self) -> bool {
        (self.actual ^ self.expected) & self.mask != 0
    }
}

impl Reading {
    /// `None` unless `reply` holds just the one run of values that `request` asks for.
    pub(crate) fn of(request: &[u8], reply: &[u8]) -> Option<Self> {
        let (table, start_at, data_at) = match pdu::function(request)? {
            Function::READ_FILE => (Table::File(pdu::word(request, 3)?), 5, 4),
            Function::READ_WRITE => (Table::Holding, 1, 2),
            function if !function.writes() => (function.table()?, 1, 2),
            _ => return None,
        };
        let span = Span::at(pdu::word(request, start_at)?.into(), pdu::word(request, start_at + 2)?.into());
        let data = reply.get(data_at..).filter(|data| data.len() == table.data_len(span.count()))?;
        Some(Self { table, span, values: packing::unpack(table, data, span.count()), data_at })
    }

    pub(crate) fn value_at(&self, table: Table, address: u32) -> Option<u16> {
        let offset = address.checked_sub(self.span.start).filter(|_| table == self.table)?;
        self.values.get(offset as usize).copied()
    }

    /// `due` is the whole PDU that was expected.
    pub(crate) fn beside(&self, due: &Pattern) -> Vec<Value> {
        let unpack = |bytes: &[u8]| {
            packing::unpack(self.table, bytes.get(self.data_at..).unwrap_or_default(), self.span.count())
        };
        let expectations = unpack(due.bytes()).into_iter().zip(unpack(due.mask()));
        let value = |((address, &actual), (expected, mask))| Value { address, actual, expected, mask };
        self.span.addresses().zip(&self.values).zip(expectations).map(value).collect()
    }
}

/// `pattern` with the bits filled in that must agree with earlier replies.
pub(crate) fn with_recalled<'r>(
    pattern: &Pattern,
    recalls: &[Recall],
    earlier: impl Fn(usize) -> Option<&'r [u8]>,
) -> Pattern {
    let mut pattern = pattern.clone();
    let (bytes, mask) = pattern.parts_mut();
    for recall in recalls {
        let Some(earlier) = earlier(recall.step) else { continue };
        // They come from a record, and so may be anything.
        let [from, to, bits] = [recall.from, recall.to, recall.bits].map(|offset| offset.min(4096));
        packing::copy_bits(earlier, from, bytes, to, bits);
        packing::fill_bits(mask, to, bits, true);
    }
    pattern
}

/// Such as `holding 20 (Setpoint)` or `coil 3 (M 100.3)`.
pub(crate) fn place(map: Option<&AddressMap>, table: Table, address: u32) -> String {
    let names = map.map(|map| {
        let of_area = || map.area_at(table, address)?.name.as_deref();
        [map.name_of(table, address).or_else(of_area).map(str::to_owned), map.vendor_address(table, address)]
    });
    let names: Vec<String> = names.into_iter().flatten().flatten().collect();
    let plain = if table == Table::Coils { format!("coil {address}") } else { format!("{table} {address}") };
    if names.is_empty() { plain } else { format!("{plain} ({})", names.join(", ")) }
}

/// A digit that is not known in whole is a question mark.
pub(super) fn shown(table: Table, value: u16, mask: u16) -> String {
    if table.holds_bits() {
        return value.to_string();
    }
    let digit =
        |shift: u32| if mask >> shift & 0xF == 0xF { format!("{:X}", value >> shift & 0xF) } else { "?".into() };
    format!("0x{}", [12, 8, 4, 0].map(digit).concat())
}

/// Says how the field that holds byte `index` differs, where that is none of a read's values.
pub(super) fn wrong_field(due: &Pattern, reply: &[u8], index: usize) -> String {
    let framing = Framing::Rtu;
    let field_in = |pdu: &[u8]| {
        let fields = dissect(framing, Direction::Reply, &framing.encode(0, Unit(1), pdu));
        fields.into_iter().find(|field| field.bytes.contains(&(framing.head_len() + index)))
    };
    match (field_in(reply), field_in(due.bytes())) {
        (Some(actual), Some(expected)) if !actual.meaning.is_empty() => {
            format!("the reply's {} is {}, expected {}", actual.name, actual.meaning, expected.meaning)
        }
        (field, _) => {
            let first = field.map_or(0, |field| field.bytes.start - framing.head_len());
            let (actual, expected) = (hex::spaced(&reply[index..=index]), due.token(index).unwrap_or_default());
            format!("byte {} of the reply's data is {actual}, expected {expected}", index - first + 1)
        }
    }
}
