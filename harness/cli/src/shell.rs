//! Command lines as the user's shell writes them: those that we print, and those that we are given to run.

use std::fmt::Display;

#[derive(Debug, Clone, Copy)]
enum Shell {
    Posix,
    /// What cmd and PowerShell have in common.
    Windows,
}

const OURS: Shell = if cfg!(windows) { Shell::Windows } else { Shell::Posix };

impl Shell {
    fn quote(self, word: &str) -> String {
        let plain = match self {
            Self::Posix => "_-+./:,=@",
            // PowerShell makes a list of what has a comma.
            Self::Windows => r"_-+./:=\",
        };
        if !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || plain.contains(c)) {
            return word.to_owned();
        }
        match self {
            Self::Posix => format!("'{}'", word.replace('\'', r"'\''")),
            Self::Windows => {
                // Backslashes count double directly before a quote, and only there.
                let doubled = |part: &str| format!("{part}{}", &part[part.trim_end_matches('\\').len()..]);
                format!("\"{}\"", word.split('"').map(doubled).collect::<Vec<_>>().join("\\\""))
            }
        }
    }

    fn split(self, text: &str) -> Result<Vec<String>, shell_words::ParseError> {
        match self {
            Self::Posix => shell_words::split(text),
            // A backslash is part of a path there. No argument can hold the NUL that stands in for it.
            Self::Windows => {
                Ok(shell_words::split(&text.replace('\\', "\0"))?.iter().map(|word| word.replace('\0', "\\")).collect())
            }
        }
    }
}

/// A word as the shell must be given it.
pub(crate) fn shell_word(word: impl Display) -> String {
    OURS.quote(&word.to_string())
}

pub(crate) fn words(command: &str) -> Result<Vec<String>, &'static str> {
    OURS.split(command).map_err(|_| "a quote is not closed")
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case(Shell::Posix, "writes,broadcast", "writes,broadcast")]
    #[case(Shell::Posix, "it's here", r"'it'\''s here'")]
    #[case(Shell::Windows, r"C:\plc\a.toml", r"C:\plc\a.toml")]
    #[case(Shell::Windows, "writes,broadcast", r#""writes,broadcast""#)]
    #[case(Shell::Windows, r"C:\My Runs\", r#""C:\My Runs\\""#)]
    #[case(Shell::Windows, r#""C:\a b.exe" {port}"#, r#""\"C:\a b.exe\" {port}""#)]
    fn a_word_is_quoted_for_its_shell(#[case] shell: Shell, #[case] word: &str, #[case] quoted: &str) {
        assert_eq!(shell.quote(word), quoted);
    }

    #[test]
    fn a_windows_path_keeps_its_backslashes() {
        let words = Shell::Windows.split(r#"build\device.exe "C:\My Files\a" {port}"#).unwrap();
        assert_eq!(words, [r"build\device.exe", r"C:\My Files\a", "{port}"]);
    }
}
