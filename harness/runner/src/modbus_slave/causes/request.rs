//! A request, reduced to what a bug could depend on.

use mbspec_profile::{Profile, Rule};
use mbspec_suites::Outcome;
use mbspec_wire::{Adu, ExceptionCode, Function, Span, Table, Unit, pdu};

use super::stimulus::{Matter, stimulus};
use crate::modbus_slave::explain::addressed;
use crate::modbus_slave::record::Exchange;
use crate::modbus_slave::session::is_good_broadcast;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Due {
    Service,
    /// To be carried out in silence.
    Broadcast,
    Exception(ExceptionCode),
    /// Or a close.
    Silence,
}

/// What the next request needs to know of one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Sort {
    pub(super) function: Function,
    pub(super) due: Due,
    /// The rule that it tries.
    pub(super) rule: Rule,
}

impl Sort {
    pub(super) fn is_good(self) -> bool {
        matches!(self.due, Due::Service | Due::Broadcast)
    }

    pub(super) fn matter(self) -> Matter {
        stimulus(self.rule).0
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Request {
    pub(super) sort: Sort,
    pub(super) unit: Unit,
    pub(super) addresses: Option<(Table, Span)>,
    /// Of the frame.
    pub(super) length: usize,
    /// Of the normal reply's frame, where that is known.
    pub(super) reply_length: Option<usize>,
    pub(super) before: Option<Sort>,
    /// Another slave on a simulated bus answers it.
    pub(super) is_for_a_twin: bool,
}

impl Request {
    pub(super) fn of(profile: &Profile, exchange: &Exchange, before: Option<Sort>) -> Self {
        let (framing, expect) = (profile.framing, &exchange.expect);
        let sent = framing.peek(&exchange.sent);
        let function = expect
            .reply_to
            .map(|(_, _, function)| function)
            .or_else(|| pdu::function(&sent.as_ref()?.pdu))
            .unwrap_or(Function(0));
        let unit = sent.as_ref().map_or(profile.unit, |sent| sent.unit);
        let due = match expect.accept.first() {
            Some(&Outcome::Exception(code)) => Due::Exception(code),
            _ if expect.wants_service() => Due::Service,
            _ if is_good_broadcast(framing, exchange) => Due::Broadcast,
            _ => Due::Silence,
        };
        let reply_length = match expect.accept.first() {
            Some(Outcome::Pdu(pattern)) => Some(framing.frame_len(pattern.bytes().len())),
            _ => None,
        };
        Self {
            sort: Sort { function, due, rule: expect.blame.0 },
            addresses: addressed(framing, &exchange.sent).map(|addresses| larger_side(addresses, sent.as_ref())),
            unit,
            length: exchange.sent.len(),
            reply_length,
            before,
            is_for_a_twin: framing.is_serial() && due == Due::Service && unit != profile.unit,
        }
    }

    pub(super) fn all_of(profile: &Profile, exchanges: &[Exchange]) -> Vec<Self> {
        let mut requests: Vec<Self> = Vec::with_capacity(exchanges.len());
        let (mut before, mut has_further_connection) = (None, false);
        for exchange in exchanges {
            let mut request = Self::of(profile, exchange, before);
            has_further_connection |= exchange.connection > 0;
            if has_further_connection && request.sort.matter() == Matter::Service {
                request.sort.rule = Rule::Connections;
            }
            if !request.is_for_a_twin {
                before = Some(request.sort);
            }
            requests.push(request);
        }
        requests
    }

    pub(super) fn function(&self) -> Function {
        self.sort.function
    }

    /// Whether nothing is odd about it.
    pub(super) fn is_plain(&self) -> bool {
        self.sort.matter() == Matter::Service
    }

    pub(super) fn span(&self) -> Option<Span> {
        self.addresses.map(|(_, span)| span)
    }

    /// The request before it, if that was not a plain one to be answered.
    pub(super) fn provocation(&self) -> Option<Sort> {
        self.before.filter(|before| before.due != Due::Service && self.sort.due == Due::Service)
    }
}

/// Of FC 23, the read counts where it is larger than the write.
fn larger_side((table, span): (Table, Span), sent: Option<&Adu>) -> (Table, Span) {
    let request = sent.map(|sent| &sent.pdu).filter(|request| pdu::function(request) == Some(Function::READ_WRITE));
    let read = request.and_then(|request| Some(Span::at(pdu::word(request, 1)?.into(), pdu::word(request, 3)?.into())));
    (table, read.filter(|read| read.count() > span.count()).unwrap_or(span))
}

/// Whether a firmware is likely to have code in common for the two: for their table, or for the form of their requests.
pub(super) fn are_kin(one: Function, other: Function) -> bool {
    const ALIKE: [&[u8]; 6] = [&[1, 2, 3, 4], &[5, 6], &[15, 16], &[16, 23], &[20, 21], &[11, 12]];
    one == other
        || one.name().is_none()
        || other.name().is_none()
        || (one.table().is_some() && one.table() == other.table())
        || ALIKE.iter().any(|alike| alike.contains(&one.0) && alike.contains(&other.0))
}
