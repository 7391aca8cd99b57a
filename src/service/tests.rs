//! Orders of events that only a service without its thread can be made to meet.

use futures_util::FutureExt;

use super::*;

type Asked<'a> = futures_util::future::LocalBoxFuture<'a, Option<Code>>;

fn refusal<'a, T>(command: impl Future<Output = Result<T, Error>> + 'a) -> Asked<'a> {
    Box::pin(command.map(|answer| answer.err().map(|error| error.code)))
}

#[test]
fn a_command_that_a_stop_has_overtaken_is_refused() {
    let (mut service, jobs, handle, _runner) = assemble(Config::load(None).unwrap()).unwrap();
    let client = || Client::Http("test".into());
    let commands = || {
        let aborting = serde_json::from_str(r#"{"position_m": 0.1, "mode": "aborting"}"#);
        [
            refusal(handle.submit(client(), aborting.unwrap())),
            refusal(handle.jog(client(), 1e-3)),
            refusal(handle.identify(client())),
            refusal(handle.act(client(), Action::Enable)),
            refusal(handle.act(client(), Action::Reset)),
            refusal(handle.act(client(), Action::Home)),
        ]
    };
    let post = |asked: &mut Asked| assert!(asked.now_or_never().is_none());
    let (mut earlier, mut later) = (commands(), commands());
    earlier.iter_mut().for_each(post);
    post(&mut refusal(handle.act(client(), Action::Stop)));
    later.iter_mut().for_each(post);
    while service.turn(&jobs) {}

    let answer = |asked: Asked| asked.now_or_never().flatten();
    assert_eq!(earlier.map(answer), [Some(Code::Halted); 6]);
    // These reach the service, which has no drive.
    assert_eq!(later.map(answer), [Some(Code::Offline); 6]);
}
