//! The experiment on addresses that are in no area.

use mbspec_profile::habits::{Constants, Habit};
use mbspec_profile::{Family, Rule};
use mbspec_wire::{Function, Span, Table};

use crate::RunError;
use crate::modbus_slave::lab::Lab;

const GAPS_TRIED: usize = 4;
/// Spread over each gap, its ends among them.
const ADDRESSES_TRIED: u32 = 6;

impl Lab<'_, '_> {
    pub(super) fn unlisted_constants(&mut self) -> Result<Option<Habit>, RunError> {
        let (profile, mut constants) = (self.session.profile, Constants::default());
        if profile.family() != Family::Modbus {
            return Ok(None);
        }
        for table in Table::PRIMARY {
            if profile.serves(Function::reading(table))
                && self.session.habits().unlisted_reads_as(table).is_none()
                && let Some(value) = self.constant_in(table)?
            {
                constants.set(table, value);
            }
        }
        Ok((constants != Constants::default()).then_some(Habit::UnlistedReadsAs(constants)))
    }

    /// A device that serves just some unlisted addresses, or shows other memory there, has a fault and no habit.
    fn constant_in(&mut self, table: Table) -> Result<Option<u16>, RunError> {
        let unlisted = self.session.profile.map.table(table).iter().filter(|area| area.read == [Rule::Unmapped]);
        let mut gaps: Vec<Span> = unlisted.map(|area| area.span).collect();
        gaps.sort_by_key(|gap| std::cmp::Reverse(gap.count()));
        let (mut constant, mut lapses) = (None, 0);
        for gap in gaps.into_iter().take(GAPS_TRIED) {
            // Several bits at once, since one alone is too often 0 by chance.
            let count = gap.count().min(if table.holds_bits() { 16 } else { 1 });
            for place in 0..ADDRESSES_TRIED {
                let span = Span::at(gap.start + (gap.count() - count) * place / (ADDRESSES_TRIED - 1), count);
                let values = self.read(table, span)?.unwrap_or_default();
                let is_constant =
                    !values.is_empty() && values.iter().all(|&value| value == *constant.get_or_insert(value));
                // One lapse is left for the cases to report, as a fault behind the habit.
                lapses += u32::from(!is_constant);
                if lapses > 1 {
                    return Ok(None);
                }
            }
        }
        Ok(constant)
    }
}
