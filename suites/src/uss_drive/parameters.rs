//! The scripts about the parameter area.

use mbspec_profile::uss::{Kind, Parameter};
use mbspec_wire::uss::{BROADCAST, Pkw, request, response};

use super::frames::Damage;
use super::master::{Master, write_request};
use super::rules;
use crate::dialogue::{Item, Outcome, Stop};

#[derive(Debug, Clone)]
pub(super) enum Parameters {
    NoRequest,
    Read(Item),
    /// Each of the values in turn. The others must stay as they are.
    Write {
        item: Item,
        values: Vec<u32>,
        others: Vec<Item>,
    },
    /// With one of these error numbers. `item` is what it could change.
    Refused {
        pkw: Pkw,
        errors: &'static [u16],
        item: Option<Item>,
    },
    /// A write of the value that a read-only parameter has, so that no harm comes of its being served.
    ReadOnly(Item),
    ReadOnlyToEeprom(Item),
    DamagedWrite(Item, [u32; 2]),
    Broadcast(Item, [u32; 2]),
    /// A write to EEPROM of the value that it has.
    Store(Item),
    /// It may be refused, or have the response of this id and perhaps this value.
    Optional(Pkw, u8, Option<u32>),
    /// What follows is open.
    UnusedId(Item, u8),
}

/// Two different values within its limits, which differ in every byte where there is room.
pub(super) fn patterns(parameter: &Parameter) -> [u32; 2] {
    match (parameter.least(), parameter.most(), parameter.kind) {
        (None, None, Kind::Word) => [0x0234, 0x01C5],
        (None, None, Kind::Double) => [0x0102_0304, 0x0210_1502],
        (None, None, Kind::Real) => [5.0_f32.to_bits(), 1.234_f32.to_bits()],
        (least, most, kind) => {
            let (lowest, highest) = parameter.capacity();
            let least = least.unwrap_or(if kind == Kind::Real { most.unwrap_or(0.0).min(1.0) - 1.0 } else { lowest });
            let most = most.unwrap_or((least + 1000.0).min(highest));
            let within = |share: f64, round: fn(f64) -> f64| {
                parameter.bits(if kind == Kind::Real {
                    least + (most - least) * share
                } else {
                    round(least + (most - least) * share)
                })
            };
            [within(0.37, f64::floor), within(0.61, f64::ceil)]
        }
    }
}

fn to_eeprom(mut write: Pkw) -> Pkw {
    write.id = match write.id {
        request::WRITE_WORD => request::STORE_WORD,
        request::WRITE_DOUBLE => request::STORE_DOUBLE,
        request::WRITE_WORD_ELEMENT => request::STORE_WORD_ELEMENT,
        _ => request::STORE_DOUBLE_ELEMENT,
    };
    write
}

fn other_than(values: [u32; 2], old: u32) -> u32 {
    if values[0] == old { values[1] } else { values[0] }
}

impl Parameters {
    pub(super) fn written(&self) -> Option<Item> {
        match *self {
            Self::Write { item, .. }
            | Self::DamagedWrite(item, _)
            | Self::Broadcast(item, _)
            | Self::Store(item)
            | Self::UnusedId(item, _) => Some(item),
            Self::Refused { item, .. } => item,
            Self::NoRequest | Self::Read(_) | Self::ReadOnly(_) | Self::ReadOnlyToEeprom(_) | Self::Optional(..) => {
                None
            }
        }
    }

    pub(super) fn play(&self, master: &mut Master<'_, '_>) -> Outcome {
        match *self {
            Self::NoRequest => {}
            Self::Read(item) => _ = master.read(item)?,
            Self::Write { item, ref values, ref others } => write(master, item, values, others)?,
            Self::Refused { pkw, errors, item } => refused(master, pkw, errors, item)?,
            Self::ReadOnly(item) => {
                let value = master.read(item)?;
                let response = master.job(write_request(master.parameter(item)?, item, value))?;
                check_refusal(master, response, &[1])?;
            }
            Self::DamagedWrite(item, values) | Self::Broadcast(item, values) => {
                self.unanswered_write(master, item, values)?
            }
            Self::ReadOnlyToEeprom(item) => {
                let value = master.read(item)?;
                let response = master.job(to_eeprom(write_request(master.parameter(item)?, item, value)))?;
                // A drive without these requests has another error number.
                check_refusal(master, response, &[1, response.value as u16])?;
            }
            Self::Store(item) => {
                let value = master.read(item)?;
                let pkw = to_eeprom(write_request(master.parameter(item)?, item, value));
                // Not every drive has these requests.
                if master.job(pkw)?.id != response::REFUSED && master.read(item)? != value {
                    return master
                        .talk
                        .fail(rules::STORES, format!("{item} has changed by a write to EEPROM of its own value"));
                }
            }
            Self::Optional(pkw, id, value) => {
                let response = master.job(pkw)?;
                let is_right = response.id == id && value.is_none_or(|value| value == response.value & 0xFFFF);
                if !is_right && response.id != response::REFUSED {
                    return master.talk.fail(
                        rules::RESPONSE,
                        format!("request id {} got response id {} with {}", pkw.id, response.id, response.value),
                    );
                }
            }
            Self::UnusedId(item, id) => {
                let value = master.read(item)?;
                let mut pkw = write_request(master.parameter(item)?, item, value);
                pkw.id = id;
                master.keep_quiet()?;
                master.talk.send(&master.telegram(master.own(), pkw).encode())?;
                return master.talk.pause(master.profile.timeout).and(Err(Stop::Unsettled));
            }
        }
        master.clear()
    }

    fn unanswered_write(&self, master: &mut Master<'_, '_>, item: Item, values: [u32; 2]) -> Outcome {
        let old = master.read(item)?;
        let (new, channel) = (other_than(values, old), master.profile.file.uss);
        let pkw = write_request(master.parameter(item)?, item, new);
        master.clear()?;
        master.keep_quiet()?;
        let (rule, what, due) = if let Self::Broadcast(..) = self {
            master.talk.send(&master.telegram(BROADCAST, pkw).encode())?;
            master.expect_silence(rules::BROADCAST, "a broadcast")?;
            (rules::BROADCAST_EFFECT, "a broadcast write", if channel.broadcast == Some(true) { new } else { old })
        } else {
            master
                .talk
                .send(&Damage::BccLowBit.spoil(master.telegram(master.own(), pkw).encode(), channel.pkw_words))?;
            master.expect_silence(rules::DAMAGED, "a write with a wrong BCC")?;
            (rules::DAMAGED, "a write with a wrong BCC", old)
        };
        match master.read(item)? {
            now if now == due => Ok(()),
            now => master.talk.fail(rule, format!("after {what} of 0x{new:X}, {item} is 0x{now:X}, and was 0x{old:X}")),
        }
    }
}

fn write(master: &mut Master<'_, '_>, item: Item, values: &[u32], others: &[Item]) -> Outcome {
    let before = others.iter().map(|&other| master.read(other)).collect::<Result<Vec<u32>, Stop>>()?;
    for &value in values {
        master.write(item, value)?;
        let now = master.read(item)?;
        if now != value {
            return master.talk.fail(rules::STORES, format!("{item} is 0x{now:X} after a write of 0x{value:X}"));
        }
    }
    for (&other, before) in others.iter().zip(before) {
        if master.read(other)? != before {
            return master.talk.fail(rules::STORES, format!("a write to {item} has changed {other}"));
        }
    }
    Ok(())
}

fn check_refusal(master: &mut Master<'_, '_>, response: Pkw, errors: &[u16]) -> Outcome {
    let error = response.value as u16;
    match response.id {
        response::REFUSED if errors.contains(&error) => {}
        response::NO_RIGHT if errors[0] == 1 => {}
        response::REFUSED | response::NO_RIGHT => {
            master.talk.note(rules::ERROR_NUMBER, format!("it refused with error {error}, and {} was due", errors[0]))
        }
        id => {
            return master.talk.fail(
                rules::REFUSES,
                format!("it gave response id {id}, and a refusal with error {} was due", errors[0]),
            );
        }
    }
    Ok(())
}

fn refused(master: &mut Master<'_, '_>, pkw: Pkw, errors: &[u16], item: Option<Item>) -> Outcome {
    let before = item.map(|item| master.read(item)).transpose()?;
    let response = master.job(pkw)?;
    check_refusal(master, response, errors)?;
    match item {
        Some(item) if Some(master.read(item)?) != before => {
            master.talk.fail(rules::UNCHANGED, format!("it refused the write, and {item} has changed"))
        }
        _ => Ok(()),
    }
}
