//! Good replies, exceptions and bad replies.

use mbspec_record::Depth;
use mbspec_wire::{Framing, Function, Unit};

use super::{Answer, Cases, Data, Due, Rule, most};

/// Which functions a bad reply is tried with.
#[derive(Clone, Copy, PartialEq)]
enum With {
    Each,
    EachRead,
    EachWrite,
    /// One read and one write.
    Both,
    /// A read, if the master has one.
    One,
    OneRead,
}

const BAD_REPLIES: &[(Answer, With, Due, Rule)] = &[
    (Answer::ChecksumLow, With::Each, Due::Failure, Rule::Checksum),
    (Answer::ChecksumHigh, With::Both, Due::Failure, Rule::Checksum),
    (Answer::FlippedBit, With::One, Due::Failure, Rule::Checksum),
    (Answer::ExceptionChecksum, With::Both, Due::Failure, Rule::Checksum),
    (Answer::ParityError, With::One, Due::Failure, Rule::Parity),
    (Answer::OtherUnit, With::Both, Due::Failure, Rule::OtherUnit),
    (Answer::OtherUnitException, With::One, Due::Failure, Rule::OtherUnit),
    (Answer::OtherUnitFirst, With::One, Due::Right, Rule::WaitsOn),
    (Answer::OtherFunction, With::Each, Due::Failure, Rule::OtherFunction),
    (Answer::OtherException, With::Each, Due::Failure, Rule::OtherException),
    (Answer::TooFew, With::EachRead, Due::Failure, Rule::WrongQuantity),
    (Answer::TooMany, With::EachRead, Due::Failure, Rule::WrongQuantity),
    (Answer::NoData, With::OneRead, Due::Failure, Rule::WrongQuantity),
    (Answer::CountHigh, With::EachRead, Due::Failure, Rule::Malformed),
    (Answer::CountLow, With::EachRead, Due::Failure, Rule::Malformed),
    (Answer::ShortBody, With::Both, Due::Failure, Rule::Malformed),
    (Answer::LongBody, With::Both, Due::Failure, Rule::Malformed),
    (Answer::EchoAddress, With::EachWrite, Due::Failure, Rule::WrongEcho),
    (Answer::EchoAddressHigh, With::EachWrite, Due::Failure, Rule::WrongEcho),
    (Answer::EchoValue, With::EachWrite, Due::Failure, Rule::WrongEcho),
    (Answer::EchoValueHigh, With::EachWrite, Due::Failure, Rule::WrongEcho),
    (Answer::CutByOne, With::Both, Due::Failure, Rule::CutShort),
    (Answer::CutInHalf, With::Both, Due::Failure, Rule::CutShort),
    (Answer::CutToOneByte, With::One, Due::Failure, Rule::CutShort),
    (Answer::CutException, With::One, Due::Failure, Rule::CutShort),
    (Answer::Dripping, With::One, Due::Failure, Rule::CutShort),
    (Answer::NotHex, With::One, Due::Failure, Rule::AsciiFrame),
    (Answer::OddDigit, With::One, Due::Failure, Rule::AsciiFrame),
    (Answer::NoCarriageReturn, With::One, Due::Failure, Rule::AsciiFrame),
    (Answer::Restarted, With::One, Due::Right, Rule::Colon),
    (Answer::Paused, With::One, Due::Failure, Rule::Gap),
    (Answer::Surplus, With::One, Due::RightOrFailure, Rule::Leftovers),
    (Answer::Doubled, With::Both, Due::RightOrFailure, Rule::Leftovers),
    (Answer::Late, With::Both, Due::Failure, Rule::Recovers),
    (Answer::Babble, With::One, Due::Failure, Rule::Survives),
];

const TCP_REPLIES: &[(Answer, With, Due, Rule)] = &[
    (Answer::OtherTransaction, With::Both, Due::Failure, Rule::OtherTransaction),
    (Answer::OtherTransactionHigh, With::One, Due::Failure, Rule::OtherTransaction),
    (Answer::OtherTransactionFirst, With::One, Due::Right, Rule::WaitsOn),
    (Answer::OtherTransactionJoined, With::One, Due::Right, Rule::WaitsOn),
    (Answer::ProtocolId, With::Both, Due::Failure, Rule::ProtocolId),
    (Answer::ProtocolIdHigh, With::One, Due::Failure, Rule::ProtocolId),
    (Answer::LengthShort, With::Both, Due::Failure, Rule::HeaderLength),
    (Answer::LengthLong, With::Both, Due::Failure, Rule::HeaderLength),
    (Answer::LengthZero, With::One, Due::Failure, Rule::HeaderLength),
    (Answer::LengthHuge, With::One, Due::Failure, Rule::HeaderLength),
    (Answer::Close, With::Both, Due::Failure, Rule::ServerClose),
    (Answer::CloseInReply, With::One, Due::Failure, Rule::ServerClose),
    (Answer::CloseAfterReply, With::One, Due::Right, Rule::ServerClose),
];

pub(super) fn generate(cases: &mut Cases<'_>) {
    good_replies(cases);
    exceptions(cases);
    for (suite, table) in [("bad-replies", BAD_REPLIES), ("tcp", TCP_REPLIES)] {
        for &(answer, with, due, rule) in table {
            // On TCP, a client may end a transaction at a reply with its id, whichever unit sent it.
            let is_open = answer == Answer::OtherUnitFirst && !cases.profile.framing.is_serial();
            // Unit 255 or 0 is a server reached directly, whose unit id says nothing.
            let is_direct = rule == Rule::OtherUnit
                && [Unit::SERVER, Unit::BROADCAST].contains(&cases.profile.unit)
                && !cases.profile.framing.is_serial();
            for function in functions(cases, with).into_iter().filter(|_| !is_open && !is_direct) {
                let turns = cases.with_recovery(cases.turn(cases.sample(function, 0), answer, due, rule));
                cases.add(format!("{suite}/{answer}/{}", function.slug()), rule, turns);
            }
        }
    }
    connection(cases);
}

fn functions(cases: &Cases<'_>, with: With) -> Vec<Function> {
    let mut functions = match with {
        With::One if cases.depth < Depth::Exhaustive => vec![cases.main_function()],
        With::Both | With::OneRead if cases.depth < Depth::Exhaustive => cases.main_functions(),
        _ => cases.swept_functions(),
    };
    match with {
        With::EachRead | With::OneRead => functions.retain(|function| !function.writes()),
        With::EachWrite => functions.retain(|function| function.writes()),
        With::Each | With::Both | With::One => {}
    }
    functions
}

fn good_replies(cases: &mut Cases<'_>) {
    for function in cases.main_functions() {
        let head = cases.profile.framing.head_len() as u16;
        let mut cuts = vec![1, 3, head, head + 1, head + 2, u16::MAX];
        cuts.sort_unstable();
        cuts.dedup();
        for at in cuts {
            let name = if at == u16::MAX { "before-last-byte".to_owned() } else { format!("after-{at}") };
            let turn = cases.turn(cases.sample(function, 0), Answer::Split(at), Due::Right, Rule::Pieces);
            cases.add(format!("replies/pieces/{}/{name}", function.slug()), Rule::Pieces, vec![turn]);
        }
        let turn = cases.turn(cases.sample(function, 0), Answer::Bytewise, Due::Right, Rule::Pieces);
        cases.add(format!("replies/pieces/{}/bytewise", function.slug()), Rule::Pieces, vec![turn]);
        let turn = cases.turn(cases.sample(function, 0), Answer::FarApart, Due::Right, Rule::Pieces);
        cases.add(format!("replies/pieces/{}/far-apart", function.slug()), Rule::Pieces, vec![turn]);
    }
    for function in cases.swept_functions().into_iter().filter(|function| !function.writes()) {
        data(cases, function);
    }
}

fn data(cases: &mut Cases<'_>, function: Function) {
    let mut kinds = vec![Data::EdgeValues];
    if cases.depth > Depth::Quick {
        kinds.extend([Data::Zeros, Data::Ones, Data::BytesUp, Data::BytesDown]);
    }
    if cases.depth > Depth::Quick && cases.profile.framing == Framing::Rtu {
        kinds.extend([Data::OwnChecksum, Data::InnerFrame]);
    }
    for data in kinds {
        let bytes = if matches!(data, Data::BytesUp | Data::BytesDown) { 128 } else { 28 };
        let count = if function.0 <= 2 { 8 * bytes } else { bytes / 2 };
        let mut turn = cases.good(cases.job(function, 40, count.min(most(cases.profile, function))), Rule::Values);
        turn.expect.data = data;
        cases.add(format!("replies/data/{}/{data}", function.slug()), Rule::Values, vec![turn]);
    }
}

fn exceptions(cases: &mut Cases<'_>) {
    let main = cases.main_functions();
    for function in cases.swept_functions() {
        let codes: Vec<u8> = match cases.depth {
            Depth::Exhaustive => (1..=u8::MAX).collect(),
            Depth::Full if function == cases.main_function() => (1..=13).chain([0x7F, 0x80, 0xFF]).collect(),
            // Many masters wait out their timeout at each exception.
            Depth::Full if main.contains(&function) => vec![1, 2, 3, 4, 5, 6, 12],
            Depth::Full => vec![2],
            Depth::Quick => vec![2, 12],
        };
        for code in codes {
            let turn = cases.exception(cases.sample(function, 0), code);
            let (rule, turns) = (turn.expect.rule, cases.with_recovery(turn));
            cases.add(format!("exceptions/{}/code-{code}", function.slug()), rule, turns);
        }
    }
    let turn = cases.turn(cases.sample(cases.main_function(), 0), Answer::Exception(4), Due::Failure, Rule::Refused);
    cases.add("exceptions/no-success".into(), Rule::Refused, vec![turn]);
}

fn connection(cases: &mut Cases<'_>) {
    let function = cases.main_function();
    let turns = (0..4).map(|number| cases.good(cases.sample(function, number), Rule::Values)).collect();
    cases.add("tcp/keeps-connection".into(), Rule::KeepsConnection, turns);
    let mut job = cases.sample(function, 0);
    job.unit = Unit::SERVER.0;
    cases.add(
        "tcp/direct-unit".into(),
        Rule::DirectUnit,
        vec![cases.turn(job, Answer::OtherUnit, Due::Right, Rule::DirectUnit)],
    );
}
