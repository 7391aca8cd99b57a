//! EtherCAT: the link, bring-up, the clock and the real-time thread.
