//! The page, as one document that needs nothing from elsewhere.

use axum::http::header;
use axum::response::{Html, IntoResponse};

const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
    img-src data:; connect-src 'self'; frame-ancestors 'none'; form-action 'none'";

/// The scripts share one scope, and each uses only those before it.
const PAGE: &str = concat!(
    include_str!("page.html"),
    "<style>",
    include_str!("page.css"),
    "</style>",
    "<script type=\"module\">",
    include_str!("dom.js"),
    include_str!("daemon.js"),
    include_str!("cia402.js"),
    include_str!("plot.js"),
    include_str!("status.js"),
    include_str!("commands.js"),
    include_str!("jog.js"),
    include_str!("history.js"),
    include_str!("capture.js"),
    include_str!("spectrum.js"),
    include_str!("channels.js"),
    include_str!("scope.js"),
    include_str!("main.js"),
    "</script>",
);

pub(super) async fn page() -> impl IntoResponse {
    ([(header::CONTENT_SECURITY_POLICY, POLICY)], Html(PAGE))
}
