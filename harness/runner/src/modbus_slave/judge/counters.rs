//! Counters, which must never be seen to go back.

use std::collections::BTreeMap;

use mbspec_profile::Counter;
use mbspec_wire::{Function, Span, Table, packing, pdu};

/// The last count that was read of each counter.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counts(BTreeMap<usize, u64>);

/// Each counter that a read has in whole, by its position in the profile, with its count.
pub(crate) fn counts_in(counters: &[Counter], request: &[u8], reply: &[u8]) -> Vec<(usize, u64)> {
    let count_of = |counter: &Counter| {
        let table = Table::from(counter.table);
        let asked = Span::at(pdu::word(request, 1)?.into(), pdu::word(request, 3)?.into());
        let is_whole = asked.overlap(counter.span()) == Some(counter.span());
        if pdu::function(request) != Some(Function::reading(table)) || !is_whole {
            return None;
        }
        let first = 2 + table.data_len(counter.span().start - asked.start);
        let data = reply.get(first..first + table.data_len(counter.span().count()))?;
        Some(counter.value(&packing::unpack(table, data, counter.span().count())))
    };
    counters.iter().enumerate().filter_map(|(index, counter)| Some((index, count_of(counter)?))).collect()
}

impl Counts {
    /// Takes in the reply to a read. Says what is wrong if a counter has gone back.
    pub(crate) fn check(&mut self, counters: &[Counter], request: &[u8], reply: &[u8]) -> Option<String> {
        let mut wrong = None;
        for (index, now) in counts_in(counters, request, reply) {
            let counter = counters[index];
            let Some(before) = self.0.insert(index, now).filter(|&before| counter.goes_back(before, now)) else {
                continue;
            };
            let (table, span, digits) =
                (Table::from(counter.table), counter.span(), 4 * counter.span().count() as usize);
            wrong = Some(format!(
                "the counter at {table} {span} went back from 0x{before:0digits$X} to 0x{now:0digits$X}, so one of the \
                 two reads was torn: copy all its registers at once. Check its `word_order` too"
            ));
        }
        wrong
    }
}
