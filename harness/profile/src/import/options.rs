//! What the user says of a map, and what to say next where that was not enough.

use std::collections::BTreeMap;

use mbspec_wire::Table;

use super::cells::Words;

/// The number that the map gives to the first address on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString)]
pub enum Base {
    #[strum(to_string = "0")]
    Zero,
    #[strum(to_string = "1")]
    One,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Address,
    /// The last address of a span.
    End,
    Table,
    Type,
    /// A number of registers.
    Length,
    Access,
    Name,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    pub base: Option<Base>,
    /// For rows that name none.
    pub table: Option<Table>,
    pub sheet: Option<String>,
    /// Each by header, number or letter.
    pub columns: BTreeMap<Role, String>,
    /// 40001 is the 40001st register, not a reference.
    pub plain_addresses: bool,
}

/// What a bare 3 or 4 means in a column of tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum TableNumbers {
    /// The first digit of a reference: 4 is holding.
    References,
    /// A function code: 3 is holding.
    Functions,
}

/// [`Options`], which programs may build field by field and which so cannot grow, with the further ones.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Choices {
    pub options: Options,
    /// The addresses are hex, though nothing marks them so.
    pub hex: bool,
    pub table_numbers: Option<TableNumbers>,
    /// Skip the rows that are not understood, and merge those listed twice, with a warning.
    pub lenient: bool,
}

impl From<Options> for Choices {
    fn from(options: Options) -> Self {
        Self { options, ..Self::default() }
    }
}

/// A choice that would get an import past a doubt. Those that lose nothing come first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Remedy {
    Hex,
    TableNumbers(TableNumbers),
    References,
    BaseZero,
    Table,
    Lenient,
}

impl Remedy {
    /// `name` is the file's.
    pub(super) fn apply(self, choices: &mut Choices, name: &str) {
        match self {
            Self::Hex => choices.hex = true,
            Self::TableNumbers(numbers) => choices.table_numbers = Some(numbers),
            Self::References => choices.options.base = Some(Base::One),
            Self::BaseZero => choices.options.base = Some(Base::Zero),
            Self::Table => {
                let tables = [("input", Table::Input), ("coil", Table::Coils), ("discrete", Table::Discrete)];
                let by_name = tables.into_iter().rfind(|(word, _)| Words::of(name).holds(word));
                choices.options.table = Some(by_name.map_or(Table::Holding, |(_, table)| table));
            }
            Self::Lenient => choices.lenient = true,
        }
    }
}
