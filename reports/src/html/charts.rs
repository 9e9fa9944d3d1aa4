//! The chart of reply times.

use std::time::Duration;

use maud::{Markup, html};
use mbspec_record::explain::Explain;
use mbspec_record::text::{duration, printable};

use crate::overview::Overview;

pub(super) fn reply_times<P: Explain>(overview: &Overview<P>) -> Markup {
    let longest = overview.reply_times.values().map(|times| times.max_us).max().unwrap_or(0).max(1);
    let percent = |microseconds: u64| format!("{:.1}%", microseconds as f64 * 100.0 / longest as f64);
    let time = |microseconds| duration(Duration::from_micros(microseconds));
    html! {
        section #times {
            h2 { "Reply times" }
            p { "From the end of a request to the start of its normal reply. The bar runs from the fastest to the 99th percentile, the mark is the median, and the line goes on to the slowest." }
            table.times {
                thead { tr { th { "Function" } th.plot { span { "0" } span { (time(longest)) } } th { "Median" } th { "99 %" } th { "Slowest" } th { "Replies" } } }
                tbody {
                    @for (function, times) in &overview.reply_times {
                        tr {
                            td { (printable(overview.section.labels.get(function).unwrap_or(function))) }
                            td {
                                svg width="100%" height="16" role="img" aria-label={ (time(times.min_us)) " to " (time(times.max_us)) } {
                                    line.axis x1="0" x2="100%" y1="8" y2="8" {}
                                    line.tail x1=(percent(times.min_us)) x2=(percent(times.max_us)) y1="8" y2="8" {}
                                    line.bulk x1=(percent(times.min_us)) x2=(percent(times.p99_us)) y1="8" y2="8" {}
                                    line.median x1=(percent(times.median_us)) x2=(percent(times.median_us)) y1="0" y2="16" {}
                                }
                            }
                            td { (time(times.median_us)) } td { (time(times.p99_us)) } td { (time(times.max_us)) } td { (times.count) }
                        }
                    }
                }
            }
        }
    }
}
