//! Motion that nobody asked for, and answers that claim too much.

use serde_json::json;

use crate::harness::*;

#[test]
fn a_halt_is_not_answered_while_the_slider_is_dragged() {
    for action in ["halt", "stop"] {
        let daemon = Daemon::enabled("axis.max_lag_m = 0.1");
        daemon.pause();
        daemon.inject("push", 500);
        daemon.advance(100);
        let from_s = daemon.plant("t_s");
        assert_eq!(daemon.act(action)["at_rest"], true);
        assert!(daemon.plant("t_s") - from_s > 0.15, "{action}");
    }
}
