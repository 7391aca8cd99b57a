// The parts of the HTTP API's bodies that the page reads. /openapi.json describes them in full.

interface ApiError {
  code: string;
  message: string;
}

interface Resonance {
  frequency_hz: number;
  damping_ratio: number;
  further_modes: { frequency_hz: number; damping_ratio: number; share: number }[];
  servo_poles: { decay_per_s: number; share: number }[];
  revision: number;
  source: string;
}

interface BusStatus {
  online: boolean;
  detail: string;
  cycle_s: number;
  time_s: number;
  cycles: number;
  lost_frames: number;
  working_counter_errors: number;
  missed_cycles: number;
  lateness_s: { p50: number; p99: number; max: number };
}

interface AxisStatus {
  run: string;
  axis: string;
  state: string;
  position_m: number;
  velocity_m_per_s: number;
  at_rest: boolean;
  override: number;
  zero_counts: number;
  status_word: number;
  drive_error_code: number;
  travel_min_m: number;
  travel_max_m: number;
  tolerance_m: number;
  base_signal: "displacement" | "acceleration" | null;
  sensor_doubt: string | null;
  error: ApiError | null;
  referenced: boolean;
  locked: boolean;
  negative_limit_switch: boolean;
  positive_limit_switch: boolean;
  running_move: string | null;
  queued_moves: number;
  measured_residual_m: number | null;
  controlled_by: string | null;
  resonance: Resonance;
  bus: BusStatus;
  totals: Record<string, number>;
}

interface MoveRecord {
  id: string;
  state: "queued" | "moving" | "done" | "aborted" | "failed";
  kind: string;
  reason: string | null;
  frequency_hz: number;
  duration_s: number;
  started_s: number | null;
  ended_s: number | null;
  error: ApiError | null;
  axes: Record<string, { method: string; to_m: number; resonance_revision: number; measured_residual_m: number | null }>;
}

interface FaultRecord {
  time: string;
  axis: string;
  error: ApiError;
  status_word: number;
  emergencies: { error_code: number }[];
}

/** One cycle of /v1/trace, by its columns' names. An empty cell is NaN. */
type Row = Record<string, number>;

/** From and to. */
type Span = [number, number];
