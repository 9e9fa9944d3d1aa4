//! PLC memory: banks of bytes.

use std::collections::BTreeMap;

use mbspec_wire::{Table, packing};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Bank {
    M,
    Q,
    I,
    /// Two bytes a timer.
    T,
    /// Two bytes a counter.
    C,
    Db(u16),
    /// %M0 and %M1 of an AC500.
    Segment(u8),
    /// A table of a plain Modbus slave.
    Table(Table),
}

impl Bank {
    /// For the memories that S7 access reaches.
    pub(crate) fn of(memory: mbspec_profile::Memory) -> Option<Self> {
        use mbspec_profile::Memory::{DataBlock, Flags, Inputs, Outputs};
        match memory {
            Flags => Some(Self::M),
            Outputs => Some(Self::Q),
            Inputs => Some(Self::I),
            DataBlock(number) => number.try_into().ok().map(Self::Db),
            _ => None,
        }
    }
}

pub(crate) struct Memory {
    banks: BTreeMap<Bank, Vec<u8>>,
    process_data: fastrand::Rng,
}

impl Memory {
    pub(crate) fn new(seed: u64) -> Self {
        Self { banks: BTreeMap::new(), process_data: fastrand::Rng::with_seed(seed) }
    }

    /// Adds a bank full of made-up process data, since zeros would hide a read of the wrong address.
    pub(crate) fn add(&mut self, bank: Bank, bytes: usize) {
        let mut content = vec![0; bytes];
        self.process_data.fill(&mut content);
        self.banks.insert(bank, content);
    }

    pub(crate) fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.banks.get_mut(&bank).map(Vec::as_mut_slice)
    }

    /// `None` if the bank is absent or ends too soon.
    pub(crate) fn place(&mut self, bank: Bank, first_bit: u32, bits: u32) -> Option<Place<'_>> {
        let (first_bit, bits) = (first_bit as usize, bits as usize);
        let bytes = self.bank(bank).filter(|bytes| first_bit + bits <= bytes.len() * 8)?;
        Some(Place { bytes, first_bit, bits })
    }
}

/// The bits that a request addresses.
pub(crate) struct Place<'a> {
    bytes: &'a mut [u8],
    first_bit: usize,
    bits: usize,
}

impl Place<'_> {
    pub(crate) fn append_to(&self, reply: &mut Vec<u8>) {
        let offset = reply.len();
        reply.resize(offset + self.bits.div_ceil(8), 0);
        packing::copy_bits(self.bytes, self.first_bit, reply, offset * 8, self.bits);
    }

    pub(crate) fn load(&self) -> Vec<u8> {
        let mut data = Vec::new();
        self.append_to(&mut data);
        data
    }

    pub(crate) fn store(&mut self, data: &[u8]) {
        packing::copy_bits(data, 0, self.bytes, self.first_bit, self.bits);
    }
}
