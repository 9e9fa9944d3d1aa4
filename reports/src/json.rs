//! `findings.json`: the causes, for programs.

use mbspec_record::Verdict;
use mbspec_record::explain::Explain;
use serde_json::{Value, json};

use crate::causes::Cause;
use crate::overview::Overview;

const FORMAT: u32 = 1;

fn cause<P: Explain>(cause: &Cause<P>) -> Value {
    let requirements: Vec<&str> = cause.requirements.iter().map(|broken| broken.id.as_str()).collect();
    let mut value = json!({
        "title": cause.title,
        "verdict": cause.verdict,
        "requirements": requirements,
        "cases": cause.cases,
        "rerun": cause.rerun,
    });
    if let Some(reason) = &cause.waiver {
        value["waiver"] = json!(reason);
    }
    value
}

pub(crate) fn findings<P: Explain>(overview: &Overview<P>) -> String {
    let causes: Vec<Value> = overview.causes().iter().map(cause).collect();
    let mut findings = json!({ "format": FORMAT, "causes": causes });
    if let Some(baseline) = &overview.baseline {
        let verdict = if baseline.fails() { Verdict::Fail } else { Verdict::Pass };
        findings["baseline"] =
            json!({ "file": baseline.file, "verdict": verdict, "changed": baseline.comparison.changed });
    }
    format!("{findings:#}\n")
}
