//! Whether a value can be read or written.

use super::Words;
use crate::file::Access;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) enum Said {
    Read,
    ReadAndWrite,
    /// In some maps it can then be read too, and in others not.
    Write,
    WriteOnly,
    Yes,
    No,
}

/// For words that mean access wherever they stand.
pub(in crate::import) fn plain(text: &str) -> Option<Said> {
    let words = Words::of(text);
    let lists = [
        (
            Said::Read,
            "r ro read readonly rd readable onlyread lesen nurlesen lesbar lesend lecture lectureseule lectura \
                      sololectura lettura leitura чтение толькочтение 只读 读",
        ),
        (
            Said::ReadAndWrite,
            "rw wr readwrite writeread readandwrite readorwrite rwe rdwr writable writeable ls lesenschreiben \
                              schreibenlesen lesenundschreiben lectureecriture lecturaescritura letturascrittura leituraescrita \
                              чтениезапись чтениеизапись 读写 可读写 可读可写",
        ),
        (Said::Write, "w write schreiben ecriture escritura scrittura запись 写 可写"),
        (Said::WriteOnly, "wo writeonly nurschreiben 只写"),
    ];
    lists.into_iter().find(|(_, list)| words.is(list)).map(|(said, _)| said)
}

/// For a cell under a header that speaks of access.
pub(in crate::import) fn in_access_column(text: &str) -> Option<Said> {
    let words = Words::of(text);
    // As in "R/W (installer)".
    let before_remark = || plain(text.split(['(', '*', '[']).next()?.trim_end_matches(|c: char| c.is_ascii_digit()));
    plain(text).or_else(before_remark).or(match text {
        "+" | "✓" | "✔" | "√" | "●" | "•" | "*" => Some(Said::Yes),
        "-" | "–" | "✗" | "×" => Some(Said::No),
        _ if words.is("l ч") => Some(Said::Read),
        _ if words.is("sl le чз") => Some(Said::ReadAndWrite),
        _ if words.is("s e з") => Some(Said::Write),
        _ if words.is("yes y true ja j wahr x 1 oui vrai si да 是") => Some(Said::Yes),
        _ if words.is("no n false nein falsch 0 non faux нет 否") => Some(Said::No),
        _ => None,
    })
}

/// For a section's title, such as "Measurements (read only)".
pub(in crate::import) fn in_title(text: &str) -> Option<Access> {
    let words = Words::of(text);
    if words.holds("readwrite readandwrite lesenschreiben lectureecriture 读写 読み書き") {
        return Some(Access::ReadWrite);
    }
    words.holds("readonly nurlesen lectureseule sololectura толькочтени 只读 読み取り専用").then_some(Access::ReadOnly)
}
