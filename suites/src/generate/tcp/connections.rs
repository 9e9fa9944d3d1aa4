//! Opening, holding and closing connections.

use mbspec_profile::habits::Delay;
use mbspec_profile::{Family, Rule};
use mbspec_wire::pdu;

use super::{ask_good, ask_unknown};
use crate::Suite::Tcp;
use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Content, Events, Expect, Outcome, Piece, Step};

/// Enough to use up the sockets of a server that never frees one: a small one's, and a large one's.
const FEW_CONNECTIONS: usize = 10;
const MANY_CONNECTIONS: usize = 100;

pub(super) const TOPIC: Topic = Topic::tcp(
    connections,
    &[
        Definition::of(Rule::Reconnect, "A new connection is served after the last was closed"),
        Definition::of(Rule::OpenAfterException, "The connection stays usable after a reply, also after an exception"),
        Definition::of(Rule::Connections, "Several connections are served at once, each with its own replies"),
    ],
);

fn connections(cases: &mut Cases<'_>) {
    let count = cases.profile.connections;
    cases.add(Tcp, "reconnect/after-a-reply", Rule::Reconnect, |script| {
        for position in 0..3 {
            script.reconnect = true;
            ask_good(script, position)?;
        }
        Some(())
    });
    cases.add(Tcp, "reconnect/after-half-a-request", Rule::Reconnect, |script| {
        begin_request(script, 9, Expect::new(Outcome::Anything, script.own))?;
        script.reconnect = true;
        ask_good(script, 1)
    });
    let is_slow_to_connect = !cases.profile.habits().delay(Delay::AfterConnect).is_zero();
    cases.add(Tcp, "reconnect/many-times", Rule::Reconnect, |script| {
        for position in 0..if is_slow_to_connect { FEW_CONNECTIONS } else { MANY_CONNECTIONS } {
            script.reconnect = true;
            ask_good(script, position)?;
        }
        Some(())
    });
    cases.add(Tcp, "reconnect/many-times-in-mid-request", Rule::Reconnect, |script| {
        for position in 0..FEW_CONNECTIONS {
            // Within the header, and within the body.
            begin_request(script, if position % 2 == 0 { 3 } else { 9 }, Expect::new(Outcome::Anything, script.own))?;
            script.reconnect = true;
            ask_good(script, position)?;
        }
        Some(())
    });
    cases.add(Tcp, "reconnect/after-a-reset", Rule::Reconnect, |script| {
        for position in 0..3 {
            // A connection whose reply is still due is ended with a reset.
            send_and_go_on(script, position)?;
            script.reconnect = true;
            ask_good(script, position)?;
        }
        Some(())
    });
    cases.add(Tcp, "open-after-an-exception", Rule::OpenAfterException, |script| {
        ask_unknown(script)?;
        ask_good(script, 0)
    });
    if count < 2 {
        return;
    }
    cases.add(Tcp, "connections/in-turn", Rule::Connections, |script| {
        for connection in (0..count).chain((0..count).rev()) {
            script.connection = connection;
            ask_good(script, connection.into())?;
        }
        Some(())
    });
    cases.add(Tcp, "connections/one-stalled", Rule::Connections, |script| {
        script.connection = 1;
        begin_request(script, 9, Expect::new(Outcome::Anything, script.own))?;
        script.connection = 0;
        let (request, expect) = script.good_request(1)?;
        script.ask(&request, expect).expect.recovery = false;
        Some(())
    });
    cases.add(Tcp, "connections/in-flight", Rule::Connections, in_flight);
    // With a limit that is only assumed, a server could rightly close a connection that we take for safe.
    let has_stated_limit = cases.profile.file.tcp.connections.is_some();
    if has_stated_limit && cases.profile.family() != Family::ModbusPn {
        cases.add(Tcp, "connections/one-too-many", Rule::Connections, |script| one_too_many(script, count));
    }
    let writable = cases
        .distinct_ops()
        .into_iter()
        .filter(|op| op.function.writes())
        .find_map(|op| Some((op, cases.plainest(op)?.middle(1))));
    cases.add(Tcp, "connections/one-memory", Rule::Connections, |script| {
        let (op, span) = writable?;
        for round in Round::BOTH {
            script.connection = 1;
            script.write(op, span.start, &pattern(script.profile, op.table, span, round));
            script.connection = 0;
            script.check(op.table, span);
        }
        Some(())
    });
}

/// Sends a good request without waiting. Gives what its reply must be.
fn send_and_go_on(script: &mut Script<'_>, position: usize) -> Option<Expect> {
    let (request, expect) = script.good_request(position)?;
    let reply_to = Some((script.transaction, script.unit, pdu::function(&request)?));
    script.ask(&request, Expect { pipelined: true, ..Expect::new(Outcome::Anything, script.own) });
    Some(Expect { reply_to, ..expect })
}

fn in_flight(script: &mut Script<'_>) -> Option<()> {
    // Both are opened first, so that no handshake comes between the two requests.
    for connection in [1, 0] {
        script.connection = connection;
        ask_good(script, 0)?;
    }
    for (position, first) in [0, 1, 0, 1].into_iter().enumerate() {
        script.connection = first;
        let due = send_and_go_on(script, position)?;
        script.connection = 1 - first;
        let (request, expect) = script.good_request(position + 1)?;
        script.ask(&request, Expect { events: Events::Unchecked, ..expect }).expect.recovery = false;
        script.connection = first;
        script.push(Step::in_pieces(Vec::new(), Expect { events: Events::Unchecked, ..due }));
    }
    Some(())
}

/// The server may serve the extra one, turn it away or close the oldest. The one that was used last must live.
fn one_too_many(script: &mut Script<'_>, count: u8) -> Option<()> {
    for connection in (0..count).rev() {
        // The first is opened anew, so that it is the youngest as well.
        (script.connection, script.reconnect) = (connection, connection == 0);
        ask_good(script, connection.into())?;
    }
    script.connection = count;
    let (request, _) = script.good_request(0)?;
    script.ask(&request, Expect::new(Outcome::Anything, script.own));
    script.connection = 0;
    ask_good(script, 1)
}

/// The first part of a request, which must get no answer yet.
fn begin_request(script: &mut Script<'_>, length: usize, expect: Expect) -> Option<()> {
    let (request, _) = script.good_request(0)?;
    let frame = script.frame(&request);
    script.push(Step::new(frame.get(..length)?.to_vec(), expect));
    Some(())
}

pub(super) const TIMEOUTS: Topic = Topic::tcp(
    timeouts,
    &[
        Definition::of(Rule::ReceiveTimeout, "A request still incomplete after RECV_TIMEOUT"),
        Definition::of(Rule::IdleConnection, "A pause between requests does not close the connection"),
    ],
);

fn timeouts(cases: &mut Cases<'_>) {
    let Some(timeout) = cases.profile.receive_timeout else { return };
    for (name, length) in [("header", 4), ("body", 9)] {
        cases.add(Tcp, format!("receive-timeout/within-the-{name}"), Rule::ReceiveTimeout, |script| {
            let (request, _) = script.good_request(0)?;
            let frame = script.frame(&request);
            let expect =
                Expect { not_before_us: (timeout / 2).as_micros() as u64, ..script.ignored(Rule::ReceiveTimeout)? };
            script.push(Step { extra_wait: timeout, ..Step::new(frame.get(..length)?.to_vec(), expect) });
            Some(())
        });
    }
    cases.add(Tcp, "idle-connection", Rule::IdleConnection, |script| {
        ask_good(script, 0)?;
        let (request, expect) = script.good_request(1)?;
        let frame = script.frame(&request);
        script.push(Step::in_pieces(vec![Piece::new(timeout * 5 / 4, Content::Frame(frame))], expect));
        Some(())
    });
}
