//! FC 08, 11 and 12: the counters, the event log and listen-only mode.

use std::collections::VecDeque;
use std::num::Wrapping;

use mbspec_wire::{Function, SubFunction, pdu};

use crate::device::{Addressing, Reason};
use crate::transfer::{exact_len, require, word};

const LOG_LENGTH: usize = 64;
// The event bytes of section 6.10.
const RECEIVED: u8 = 0x80;
const RECEIVED_BROADCAST: u8 = 0x40;
const RECEIVED_LISTENING: u8 = 0x20;
const RECEIVED_DAMAGED: u8 = 0x02;
const SENT: u8 = 0x40;
const SENT_EXCEPTION: u8 = 0x01;
const ENTERED_LISTEN_ONLY: u8 = 0x04;
const RESTARTED: u8 = 0x00;

#[derive(Default)]
struct Counters {
    bus_messages: Wrapping<u16>,
    bus_errors: Wrapping<u16>,
    exceptions: Wrapping<u16>,
    own_messages: Wrapping<u16>,
    unanswered: Wrapping<u16>,
    events: Wrapping<u16>,
}

pub(super) struct Diagnostics {
    served: Vec<u16>,
    counters: Counters,
    log: VecDeque<u8>,
    listen_only: bool,
    pub(super) delimiter: u8,
}

fn sub_function(request: &[u8]) -> Option<SubFunction> {
    if pdu::function(request)? != Function::DIAGNOSTICS {
        return None;
    }
    pdu::word(request, 1).map(SubFunction)
}

impl Diagnostics {
    pub(super) fn new(served: Vec<u16>) -> Self {
        Self { served, counters: Counters::default(), log: VecDeque::new(), listen_only: false, delimiter: b'\n' }
    }

    fn note(&mut self, event: u8) {
        self.log.truncate(LOG_LENGTH - 1);
        self.log.push_front(event);
    }

    pub(super) fn receive(&mut self, request: &[u8], addressing: Addressing) -> Result<(), Reason> {
        let broadcast = addressing == Addressing::Broadcast;
        self.counters.bus_messages += 1;
        self.counters.own_messages += 1;
        self.counters.unanswered += u16::from(broadcast);
        self.note(
            RECEIVED
                | if broadcast { RECEIVED_BROADCAST } else { 0 }
                | if self.listen_only { RECEIVED_LISTENING } else { 0 },
        );
        require(!self.listen_only || sub_function(request) == Some(SubFunction::RESTART), Reason::ListenOnly)
    }

    pub(super) fn succeeded(&mut self, request: &[u8]) {
        let clears = matches!(sub_function(request), Some(SubFunction::RESTART | SubFunction::CLEAR_COUNTERS));
        self.counters.events += u16::from(!clears && pdu::function(request) != Some(Function::EVENT_COUNTER));
        self.note(SENT);
    }

    pub(super) fn refused(&mut self, reason: Reason, is_exception: bool, addressing: Addressing) {
        match reason {
            Reason::OtherUnit => self.counters.bus_messages += 1,
            _ if reason.is_framing() => {
                self.counters.bus_errors += 1;
                self.note(RECEIVED | RECEIVED_DAMAGED);
            }
            _ if is_exception => {
                self.counters.exceptions += 1;
                self.note(SENT | SENT_EXCEPTION);
            }
            _ => self.counters.unanswered += u16::from(addressing == Addressing::Direct),
        }
    }

    pub(super) fn event_counter(&self) -> Vec<u8> {
        pdu::with_words(Function::EVENT_COUNTER, &[0, self.counters.events.0])
    }

    pub(super) fn event_log(&self) -> Vec<u8> {
        let words = [0, self.counters.events.0, self.counters.bus_messages.0];
        let body: Vec<u8> = words.into_iter().flat_map(u16::to_be_bytes).chain(self.log.iter().copied()).collect();
        pdu::with_data(vec![Function::EVENT_LOG.0], &body)
    }

    pub(super) fn serve(&mut self, request: &[u8]) -> Result<Vec<u8>, Reason> {
        let code = SubFunction(word(request, 1)? as u16);
        require(self.served.contains(&code.0), Reason::SubFunction)?;
        let data = word(request, 3)? as u16;
        if code == SubFunction::ECHO {
            return Ok(request.to_vec());
        }
        exact_len(request, 5)?;
        let is_valid = match code {
            SubFunction::RESTART => matches!(data, 0 | 0xFF00),
            SubFunction::ASCII_DELIMITER => data & 0xFF == 0,
            _ => data == 0,
        };
        require(is_valid, Reason::Value)?;
        let value = match code {
            SubFunction::BUS_MESSAGES => self.counters.bus_messages.0,
            SubFunction::BUS_ERRORS => self.counters.bus_errors.0,
            SubFunction::EXCEPTIONS => self.counters.exceptions.0,
            SubFunction::OWN_MESSAGES => self.counters.own_messages.0,
            SubFunction::UNANSWERED => self.counters.unanswered.0,
            _ => self.command(code, data).map(|()| data)?,
        };
        Ok(pdu::diagnostics(code, value))
    }

    fn command(&mut self, code: SubFunction, data: u16) -> Result<(), Reason> {
        match code {
            SubFunction::RESTART => {
                self.counters = Counters::default();
                if data != 0 {
                    self.log.clear();
                }
                self.note(RESTARTED);
                require(!std::mem::take(&mut self.listen_only), Reason::ListenOnly)?;
            }
            SubFunction::LISTEN_ONLY => {
                self.listen_only = true;
                self.note(ENTERED_LISTEN_ONLY);
                return Err(Reason::ListenOnly);
            }
            SubFunction::ASCII_DELIMITER => self.delimiter = (data >> 8) as u8,
            SubFunction::CLEAR_COUNTERS => self.counters = Counters::default(),
            // The diagnostic register and the NAK, busy and overrun counts are always zero here.
            _ => {}
        }
        Ok(())
    }
}
