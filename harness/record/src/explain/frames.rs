//! Frames as the reports show them.

/// One frame of a finding, such as the one sent, expected or received.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// One word, such as "Sent".
    pub label: &'static str,
    /// For plain text: the bytes, or what there was in their place.
    pub bytes: String,
    /// For plain text: what they mean. It may be empty.
    pub meaning: String,
    /// For the page.
    pub fields: Vec<Field>,
    /// For the page: words that follow the fields.
    pub remark: Option<Marked>,
}

impl Row {
    pub fn new(label: &'static str, bytes: String, meaning: String) -> Self {
        Self { label, bytes, meaning, fields: Vec::new(), remark: None }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    pub bytes: Vec<Marked>,
    /// Left out where the value says what the field is.
    pub name: Option<&'static str>,
    /// Left out where any would do.
    pub value: Option<String>,
    /// What the device's own manual calls that value.
    pub alias: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Marked {
    pub text: String,
    /// Whether it is not as expected.
    pub is_wrong: bool,
}

impl Marked {
    pub fn plain(text: String) -> Self {
        Self { text, is_wrong: false }
    }

    pub fn wrong(text: String) -> Self {
        Self { text, is_wrong: true }
    }
}

/// A frame as Wireshark needs it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// Wireshark's name for it, such as "data".
    pub dissector: &'static str,
    pub bytes: Vec<u8>,
    /// The source and the destination, for a dissector that tells the direction by TCP ports.
    pub ports: Option<(u16, u16)>,
}

impl Packet {
    pub fn new(dissector: &'static str, bytes: Vec<u8>) -> Self {
        Self { dissector, bytes, ports: None }
    }
}
