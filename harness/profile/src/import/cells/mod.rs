//! The ways in which people spell addresses, tables, types and access, one cell at a time.

pub(super) mod access;
pub(super) mod address;
pub(super) mod header;
pub(super) mod kind;
pub(super) mod table;

/// No cell that says one of these things is longer.
const LONGEST: usize = 120;

/// A cell's words in lower case, without accents. `startAddress` is two. The methods take lists with spaces between.
pub(super) struct Words {
    pub(super) each: Vec<String>,
    pub(super) joined: String,
}

impl Words {
    pub(super) fn of(text: &str) -> Self {
        let (mut plain, mut follows_lower_case) = (String::new(), false);
        for character in text.chars().take(LONGEST) {
            if follows_lower_case && character.is_uppercase() {
                plain.push(' ');
            }
            follows_lower_case = character.is_lowercase() && character != 'x';
            for lower in character.to_lowercase() {
                match lower {
                    'ä' => plain.push_str("ae"),
                    'ö' => plain.push_str("oe"),
                    'ü' => plain.push_str("ue"),
                    'ß' => plain.push_str("ss"),
                    'á' | 'à' | 'â' | 'ã' => plain.push('a'),
                    'é' | 'è' | 'ê' => plain.push('e'),
                    'í' | 'î' => plain.push('i'),
                    'ó' | 'ô' => plain.push('o'),
                    'ú' => plain.push('u'),
                    'ç' => plain.push('c'),
                    'ñ' => plain.push('n'),
                    other => plain.push(other),
                }
            }
        }
        let each: Vec<String> =
            plain.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect();
        Self { joined: each.concat(), each }
    }

    /// Whether one of the words is listed.
    pub(super) fn has(&self, list: &str) -> bool {
        self.each.iter().any(|word| is_listed(word, list))
    }

    /// Whether the words, run together, are listed.
    pub(super) fn is(&self, list: &str) -> bool {
        is_listed(&self.joined, list)
    }

    /// Whether the words, run together, hold something listed. For stems, and for scripts with no spaces.
    pub(super) fn holds(&self, list: &str) -> bool {
        list.split_ascii_whitespace().any(|part| self.joined.contains(part))
    }
}

fn is_listed(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == word)
}
