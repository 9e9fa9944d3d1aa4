//! From a job to its request, or to the reason for which there is none.

use mbspec_profile::master::{BlockInputs, Job, MasterFamily};
use mbspec_wire::Framing;

use crate::failure::Failure;
use crate::{Fault, Setup};

pub(crate) struct Request {
    pub(crate) unit: u16,
    pub(crate) quantity: u32,
    pub(crate) pdu: Vec<u8>,
}

impl Request {
    pub(crate) fn function(&self) -> u8 {
        self.pdu[0]
    }
}

/// The function and the address that a CM PtP's inputs stand for.
fn by_mode(setup: &Setup, inputs: BlockInputs) -> Result<(u8, u32), Failure> {
    let is_single = inputs.data_len == 1 && (inputs.mode == 1 || setup.has(Fault::ModeTwoIsSingle));
    let (read, write, first) = match inputs.data_addr {
        1..=9999 => (1, Some(if is_single { 5 } else { 15 }), 1),
        10_001..=19_999 => (2, None, 10_001),
        30_001..=39_999 => (4, None, 30_001),
        40_001..=49_999 => (3, Some(if is_single { 6 } else { 16 }), 40_001),
        400_001..=465_535 => (3, Some(if is_single { 6 } else { 16 }), 400_001),
        _ => (0, None, 0),
    };
    match inputs.mode {
        0 if read != 0 => Ok((read, inputs.data_addr - first)),
        0..=2 => {
            write.filter(|_| inputs.mode != 0).map(|write| (write, inputs.data_addr - first)).ok_or(Failure::BadAddress)
        }
        11 => Ok((11, 0)),
        80 => Ok((8, 0)),
        81 => Ok((8, 10)),
        104 => Ok((4, inputs.data_addr)),
        _ => Err(Failure::BadMode),
    }
}

/// By how many data bytes fit into its frames.
fn largest_quantity(setup: &Setup, function: u8) -> u32 {
    let (profile, limits) = (&setup.profile, &setup.profile.file.limits);
    let wide = u32::from(profile.framing == Framing::RtuExtended);
    let is_optimized = profile.file.modbus_master.is_some_and(|block| block.optimized);
    let (bytes, own) = match (function, is_optimized) {
        (1..=4, true) => (21 - wide, None),
        (_, true) => (23 - wide, None),
        (1 | 2, _) => (250 - wide, limits.read_bits),
        (3 | 4, _) => (250 - wide, limits.read_registers),
        (15, _) => (246 - wide, limits.write_bits),
        _ => (246 - wide, limits.write_registers),
    };
    own.map_or(if matches!(function, 1 | 2 | 15) { bytes * 8 } else { bytes / 2 }, u32::from)
}

fn coils(setup: &Setup, values: &[u16]) -> Vec<u8> {
    let byte = |bits: &[u16]| {
        let spare = if setup.has(Fault::SpareBitsSet) { (0xFF_u16 << bits.len()) as u8 } else { 0 };
        let byte = bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit != 0));
        if setup.has(Fault::CoilsReversed) { byte.reverse_bits() >> (8 - bits.len()) } else { byte | spare }
    };
    values.chunks(8).map(byte).collect()
}

fn registers(setup: &Setup, address: u32, values: &[u16]) -> Vec<u8> {
    let mut values = values.to_vec();
    if setup.has(Fault::DoubleWordsSwapped) && address == 0x4000 {
        for pair in values.chunks_mut(2) {
            pair.reverse();
        }
    }
    values
        .into_iter()
        .flat_map(|value| if setup.has(Fault::WordsSwapped) { value.to_le_bytes() } else { value.to_be_bytes() })
        .collect()
}

pub(crate) fn request(setup: &Setup, job: &Job) -> Result<Request, Failure> {
    let profile = &setup.profile;
    let inputs = job.inputs.filter(|_| profile.family() == MasterFamily::CmPtpMaster);
    let (function, mut address) =
        inputs.map_or(Ok((job.function, job.address.into())), |inputs| by_mode(setup, inputs))?;
    let (quantity, first) = (job.quantity(), job.values().first().copied().unwrap_or(0));
    let has_quantity = matches!(function, 1..=4 | 15 | 16);
    if job.unit > profile.highest_unit() {
        return Err(Failure::BadUnit);
    }
    if job.unit == 0
        && profile.framing.is_serial()
        && !matches!(function, 5 | 6 | 15 | 16)
        && !setup.has(Fault::BroadcastsReads)
    {
        return Err(Failure::BadMode);
    }
    if has_quantity && !(1..=largest_quantity(setup, function)).contains(&quantity) && !setup.has(Fault::NoLimits) {
        return Err(Failure::BadLength);
    }
    if has_quantity && address + quantity > 0x1_0000 && !setup.has(Fault::NoRangeCheck) {
        return Err(Failure::BadAddress);
    }
    if setup.has(Fault::AddressSigned) {
        address &= 0x7FFF;
    }
    let head = |word: u16| [&[function][..], &(address as u16).to_be_bytes(), &word.to_be_bytes()].concat();
    let with_data = |data: Vec<u8>| [head(quantity as u16), vec![data.len() as u8], data].concat();
    let pdu = match function {
        1..=4 => head(quantity as u16),
        5 => head(if first == 0 { 0 } else { 0xFF00 }),
        6 | 8 => head(first),
        7 | 11 => vec![function],
        15 => with_data(coils(setup, job.values())),
        16 => with_data(registers(setup, address, job.values())),
        _ => return Err(Failure::BadMode),
    };
    Ok(Request {
        unit: if setup.has(Fault::UnitSigned) && job.unit != 128 { job.unit & !0x80 } else { job.unit },
        quantity,
        pdu,
    })
}
