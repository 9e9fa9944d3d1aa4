//! Our wording of each requirement, joined to the source that a family cites for it.

use mbspec_profile::{Basis, Certainty, Clause, Manual, Reaction, Rule};
use mbspec_record::Requirement;

use crate::generate::definitions;

pub fn requirement(manual: &Manual, clause: &Clause) -> Requirement {
    Requirement {
        id: manual.requirement_id(clause.rule),
        wording: format!("{}{}.", subject(clause.rule.into_str()), consequence(clause)),
        document: clause.document.to_owned(),
        section: clause.section.to_owned(),
        level: clause.level,
        basis: clause.basis,
    }
}

fn consequence(clause: &Clause) -> String {
    let Some(refusal) = clause.refusal else {
        // The one rule that is a service in one manual and open in others.
        return if clause.rule == Rule::LongEcho { " is returned whole" } else { "" }.to_owned();
    };
    let reaction = match refusal.reaction {
        Reaction::Exception(code) if code.0 > 9 => format!("is answered with exception {} (decimal)", code.0),
        Reaction::Exception(code) => format!("is answered with exception {:02}", code.0),
        Reaction::Silence => "is ignored".to_owned(),
        Reaction::Close => "closes the connection".to_owned(),
    };
    match (clause.basis, refusal.certainty) {
        (Basis::Open, _) => " may be answered in any way, but the device survives it".to_owned(),
        (_, Certainty::Exact) => format!(" {reaction}"),
        (_, Certainty::CodeInferred) => format!(" {reaction} (code inferred)"),
        (_, Certainty::FormInferred) => format!(" {reaction} (refusal required, form inferred)"),
        (_, Certainty::AnyCode) => " is answered with an exception".to_owned(),
        (_, Certainty::AnyForm) => " is not served".to_owned(),
    }
}

/// A test sees to it that every cited name is defined.
fn subject(name: &str) -> &str {
    definitions().find(|definition| definition.name == name).map_or(name, |definition| definition.wording)
}
