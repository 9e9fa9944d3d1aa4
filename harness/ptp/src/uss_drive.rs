//! A USS drive, as in the CM PtP manual's 4.6.2 and the Siemens drive manuals.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::dialogue::Checked;
use mbspec_profile::uss::{Access, DriveFile, Kind, Parameter, VARIABLE};
use mbspec_wire::uss::{ADDRESS, BROADCAST, MIRROR, Pkw, SPECIAL, STX, Telegram, request, response};

use crate::Pacing;

faults! {
    BccOfStxLost: "answers", "a telegram whose BCC is 02 is not answered";
    EveryTenthBccWrong: "reply-frame", "every tenth reply has a wrong BCC";
    RepliesAsZero: "reply-form", "its replies have address 0";
    RepliesTwice: "unasked", "it sends each reply twice";
    AddressOfFourBits: "other-address", "bit 4 of the address is not compared";
    AnswersBroadcast: "broadcast", "it answers broadcasts";
    BroadcastInverted: "broadcast-effect", "it acts on broadcasts just when it is set not to";
    BccHighBitIgnored: "damaged", "only 7 bits of the BCC are compared";
    ActsBeforeChecking: "damaged", "a write with a wrong BCC is carried out";
    KeepsCutTelegram: "recovers", "a telegram that is cut short stays in its buffer";
    MirrorIsAnswered: "mirror", "a mirror telegram gets an ordinary reply";
    RepliesLate: "reply-delay", "it replies after 60 ms";
    PausesInReply: "reply-gaps", "it pauses in the middle of its reply";
    GapsIgnored: "request-timing", "a telegram may have any gap in it";
    DoubleAsWord: "parameter-response", "a double word gets the response id of a word";
    HighWordLost: "parameter-write", "only the low word of a double word is stored";
    LimitsIgnored: "parameter-refusal", "a value beyond the limits is stored";
    AlwaysErrorZero: "error-number", "every refusal has error 0";
    StoresThenRefuses: "refusal-changes-nothing", "a value beyond the limits is refused, but stored";
    DiesOnUnknownParameter: "survives", "an unknown parameter makes it hang";
}

/// Switching on is inhibited.
const STATUS_WORD: u16 = 0x0070;

pub struct Drive {
    profile: Checked<DriveFile>,
    faults: Vec<Fault>,
    pacing: Pacing,
    values: BTreeMap<(u16, u8), u32>,
    inbox: Vec<u8>,
    is_damaged: bool,
    /// When the telegram so far will have ended by silence.
    until: Option<Duration>,
    replies: u32,
    is_hung: bool,
}

impl Drive {
    pub fn new(profile: &Checked<DriveFile>, faults: &[Fault], pacing: Pacing) -> Self {
        let (profile, faults) = (profile.clone(), faults.to_vec());
        Self {
            profile,
            faults,
            pacing,
            values: BTreeMap::new(),
            inbox: Vec::new(),
            is_damaged: false,
            until: None,
            replies: 0,
            is_hung: false,
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    fn value(&self, parameter: &Parameter, index: u8) -> u32 {
        let at_start = || {
            parameter.bits(
                parameter.least().or(parameter.most()).unwrap_or(f64::from(parameter.number % 97) + f64::from(index)),
            )
        };
        self.values.get(&(parameter.number, index)).copied().unwrap_or_else(at_start)
    }

    /// The response id and its value, or an error number.
    fn carry_out(&mut self, pkw: Pkw) -> Result<(u8, u32), u16> {
        let Some(parameter) = self.profile.file.parameter.iter().find(|it| Some(it.number) == pkw.number()).cloned()
        else {
            self.is_hung = self.has(Fault::DiesOnUnknownParameter);
            return Err(0);
        };
        let (is_element, written) = match pkw.id {
            request::READ => (false, None),
            request::READ_ELEMENT => (true, None),
            request::WRITE_WORD | request::STORE_WORD => (false, Some(Kind::Word)),
            request::WRITE_DOUBLE | request::STORE_DOUBLE => (false, Some(Kind::Double)),
            request::WRITE_WORD_ELEMENT | request::STORE_WORD_ELEMENT => (true, Some(Kind::Word)),
            request::WRITE_DOUBLE_ELEMENT | request::STORE_DOUBLE_ELEMENT => (true, Some(Kind::Double)),
            request::ARRAY_SIZE => {
                return parameter.elements.map(|elements| (response::ARRAY_SIZE, elements.into())).ok_or(4);
            }
            request::DESCRIPTION => return Err(9),
            _ => return Err(18),
        };
        let (index, is_word) = (if is_element { pkw.index() } else { 0 }, parameter.kind == Kind::Word);
        match (parameter.elements, written) {
            (None, _) if is_element => return Err(4),
            (Some(elements), _) if index >= elements => return Err(3),
            _ if !is_word && self.profile.file.uss.pkw_words == 3 => return Err(102),
            (_, Some(_)) if parameter.access == Access::ReadOnly => return Err(1),
            (_, Some(kind)) if (kind == Kind::Word) != is_word => return Err(5),
            (_, Some(_)) => self.store(&parameter, index, if is_word { pkw.value & 0xFFFF } else { pkw.value })?,
            (_, None) => {}
        }
        let id = match (is_element, is_word || self.has(Fault::DoubleAsWord)) {
            (false, true) => response::WORD,
            (false, false) => response::DOUBLE,
            (true, true) => response::WORD_ELEMENT,
            (true, false) => response::DOUBLE_ELEMENT,
        };
        Ok((id, self.value(&parameter, index)))
    }

    fn store(&mut self, parameter: &Parameter, index: u8, bits: u32) -> Result<(), u16> {
        let (value, as_stored) = (parameter.value(bits), |limit: f64| parameter.value(parameter.bits(limit)));
        let is_within = parameter.least().is_none_or(|least| value >= as_stored(least))
            && parameter.most().is_none_or(|most| value <= as_stored(most));
        let is_accepted = is_within || self.has(Fault::LimitsIgnored);
        if is_accepted || self.has(Fault::StoresThenRefuses) {
            self.values
                .insert((parameter.number, index), if self.has(Fault::HighWordLost) { bits & 0xFFFF } else { bits });
        }
        if is_accepted { Ok(()) } else { Err(2) }
    }

    fn respond(&mut self, pkw: Pkw) -> Pkw {
        if pkw.id == request::NONE {
            return Pkw::default();
        }
        let refusal = |error: u16| (response::REFUSED, u32::from(error));
        let (id, value) = self
            .carry_out(pkw)
            .unwrap_or_else(|error| refusal(if self.has(Fault::AlwaysErrorZero) { 0 } else { error }));
        Pkw::new(id, pkw.pnu, pkw.ind, value)
    }

    /// The reply to a whole telegram.
    fn answer(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let (channel, [STX, length, adr, data @ .., bcc]) = (self.profile.file.uss, frame) else { return None };
        let words: Vec<u16> = data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        let pkw_words = channel.pkw_of(words.len());
        let has_set_length = usize::from(*length) + 2 == frame.len()
            && data.len() == 2 * (pkw_words + usize::from(channel.pzd_words))
            && pkw_words <= 4;
        let address_bits = if self.has(Fault::AddressOfFourBits) { 0x0F } else { ADDRESS };
        let (is_own, is_broadcast) = ((adr ^ self.profile.file.unit as u8) & address_bits == 0, adr & BROADCAST != 0);
        if !has_set_length
            || adr & SPECIAL != 0
            || !is_own && !is_broadcast
            || *bcc == STX && self.has(Fault::BccOfStxLost)
        {
            return None;
        }
        let (pkw, sum) = (Pkw::from_words(&words[..pkw_words]), frame.iter().fold(0, |sum, byte| sum ^ byte));
        if sum & if self.has(Fault::BccHighBitIgnored) { 0x7F } else { 0xFF } != 0 {
            if self.has(Fault::ActsBeforeChecking) {
                self.respond(pkw);
            }
            return None;
        }
        if is_broadcast && !self.has(Fault::AnswersBroadcast) {
            if channel.broadcast.unwrap_or(false) != self.has(Fault::BroadcastInverted) {
                self.respond(pkw);
            }
            return None;
        }
        if adr & MIRROR != 0 && !self.has(Fault::MirrorIsAnswered) {
            return channel.mirror.then(|| frame.to_vec());
        }
        let response = self.respond(pkw);
        let count = if channel.pkw_words == VARIABLE {
            3 + usize::from(matches!(response.id, response::DOUBLE | response::DOUBLE_ELEMENT))
        } else {
            pkw_words
        };
        let process_data = (0..channel.pzd_words).map(|index| if index == 0 { STATUS_WORD } else { 0 });
        let own = if self.has(Fault::RepliesAsZero) { 0 } else { self.profile.file.unit as u8 };
        let mut reply = Telegram::new(own, response.to_words(count).into_iter().chain(process_data).collect()).encode();
        self.replies += 1;
        reply[3] ^= u8::from(self.replies.is_multiple_of(10) && self.has(Fault::EveryTenthBccWrong));
        (!self.is_hung).then_some(reply)
    }
}

impl Station for Drive {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, _: &mut Vec<Action>) {
        match signal {
            Signal::Bytes(bytes) => self.inbox.extend(bytes.iter().take(512_usize.saturating_sub(self.inbox.len()))),
            Signal::BadCharacter(_) | Signal::Break => self.is_damaged = true,
        }
        let is_short = self.inbox.first() == Some(&STX)
            && self.inbox.get(1).is_none_or(|&length| self.inbox.len() < usize::from(length) + 2);
        let quiet = self.profile.line.characters(2) + self.pacing.slack();
        self.until = match is_short {
            true if self.has(Fault::KeepsCutTelegram) => None,
            true if self.has(Fault::GapsIgnored) => Some(now + self.profile.timeout / 2),
            _ => Some(now + quiet),
        };
    }

    fn alarm(&self) -> Option<Duration> {
        self.until
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.until.take_if(|until| *until <= now).is_none() {
            return;
        }
        let (frame, is_damaged) = (std::mem::take(&mut self.inbox), std::mem::take(&mut self.is_damaged));
        let Some(mut reply) = (!is_damaged && !self.is_hung).then(|| self.answer(&frame)).flatten() else { return };
        let at = now
            + if self.has(Fault::RepliesLate) {
                Duration::from_millis(60)
            } else {
                self.pacing.character(self.profile.line) / 2
            };
        if self.has(Fault::RepliesTwice) {
            reply = reply.repeat(2);
        }
        let rest = reply.split_off(if self.has(Fault::PausesInReply) { 2 } else { reply.len() });
        actions.push(Action::Send { at, bytes: reply });
        actions.extend((!rest.is_empty()).then_some(Action::Send { at: at + Duration::from_millis(50), bytes: rest }));
    }
}
