//! Jobs, answers and results as a report tells them.

use mbspec_profile::master::{Job, Report, Reported};
use mbspec_record::text::counted;
use mbspec_suites::master::Answer;

const SHOWN_VALUES: usize = 8;

pub(super) fn job(job: &Job) -> String {
    let what = match job.values {
        Some(_) => counted(job.quantity(), "value"),
        None => format!("quantity {}", job.quantity()),
    };
    format!("unit {}, {}, address {}, {what}", job.unit, job.function(), job.address)
}

pub(super) fn answer(answer: Answer) -> String {
    match answer {
        Answer::Exception(code) => format!("exception {code}"),
        Answer::Split(_) => "in pieces".to_owned(),
        other => other.to_string().replace('-', " "),
    }
}

pub(super) fn result(reported: &Reported) -> String {
    let report = match &reported.report {
        Report::Values(values) if values.is_empty() => "success with no values".to_owned(),
        Report::Values(values) => {
            let shown: Vec<String> = values.iter().take(SHOWN_VALUES).map(i64::to_string).collect();
            let more = if values.len() > SHOWN_VALUES { ", ..." } else { "" };
            format!("{}: {}{more}", counted(values.len(), "value"), shown.join(", "))
        }
        Report::Exception(code) => format!("exception {code}"),
        Report::Error(text) => format!("the error {text:?}"),
        _ => "success".to_owned(),
    };
    report + &reported.status.as_ref().map_or_else(String::new, |status| format!(", with STATUS {status}"))
}
