//! Our wording of each requirement, joined to the source that a family cites for it.

use mbspec_profile::{Basis, Certainty, Citation, Clause, Manual, Reaction, Rule};
use mbspec_record::Requirement;

use crate::generate::definitions;

/// The requirement that is this clause's whole rule.
pub fn requirement(manual: &Manual, clause: &Clause) -> Requirement {
    worded(manual, clause.rule.into_str(), clause)
}

pub fn cited_requirement(manual: &Manual, citation: &Citation) -> Requirement {
    worded(manual, citation.name, &citation.clause)
}

fn worded(manual: &Manual, name: &str, clause: &Clause) -> Requirement {
    Requirement {
        id: manual.id_of(name),
        wording: format!("{}{}.", subject(name), consequence(clause)),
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use mbspec_profile::Family;
    use strum::VariantArray;

    use super::*;

    #[test]
    fn each_name_is_defined_once_and_cited_by_a_family() {
        let mut defined = BTreeSet::new();
        for definition in definitions() {
            assert!(defined.insert(definition.name), "{} is defined twice", definition.name);
        }
        let citations = Family::VARIANTS.iter().flat_map(|family| family.manual().citations());
        let cited: BTreeSet<&str> = citations.map(|citation| citation.name).collect();
        assert_eq!(Vec::from_iter(cited.difference(&defined)), [&""; 0], "these are cited, but no topic defines them");
        assert_eq!(Vec::from_iter(defined.difference(&cited)), [&""; 0], "these are defined, but no family cites them");
    }
}
