(* Function blocks for one stillpoint axis over Modbus TCP, in IEC 61131-3 Structured Text.
   docs/modbus.md explains their use, the registers and the error numbers. *)

TYPE
    SP_REQUEST : STRUCT
        Code : UINT;     (* register 102; 0 if there is nothing to do *)
        Urgency : INT;   (* 3 stop, 2 halt, 1 enable and disable, 0 all others *)
        Position : DINT;
        Velocity : DINT;
        Acceleration : DINT;
        Jerk : DINT;
        Deceleration : DINT;
        BrakingJerk : DINT;
        UntilStill : BOOL;
    END_STRUCT;

    SP_AXIS_REF : STRUCT
        (* For your program to read. All but the first two hold only while Ready. *)
        Ready : BOOL;    (* the daemon answers, and its cycle runs *)
        Lost : BOOL;     (* it has not done so for SP_Axis.Timeout *)
        State : UINT;    (* register 4 *)
        Online : BOOL;
        Powered : BOOL;
        Referenced : BOOL;
        Locked : BOOL;
        AtRest : BOOL;
        FaultID : WORD;
        Position : DINT;
        (* For the blocks alone. The registers follow one command, so the newest request wins. *)
        Request : SP_REQUEST;
        IsNew : BOOL;
        Ticket : UINT;   (* tells the newest request from those before it *)
        Urgency : INT;   (* of a request that the daemon has not yet seen *)
        Result : WORD;   (* of the newest request, as register 7 *)
        ErrorID : WORD;
        Stops : INT;     (* how many SP_Stop have Execute high *)
        Resets : UINT;
    END_STRUCT;
END_TYPE

(* Counts from 1 to 65535 and round again, without an overflow. *)
FUNCTION SP_Next : UINT
VAR_INPUT
    Count : UINT;
END_VAR
    SP_Next := Count MOD 65535 + 1;
END_FUNCTION

FUNCTION SP_High : WORD
VAR_INPUT
    Pair : DINT;
END_VAR
    SP_High := DWORD_TO_WORD(SHR(DINT_TO_DWORD(Pair), 16));
END_FUNCTION

FUNCTION SP_Low : WORD
VAR_INPUT
    Pair : DINT;
END_VAR
    SP_Low := DWORD_TO_WORD(DINT_TO_DWORD(Pair) & 16#FFFF);
END_FUNCTION

(* Connects the other blocks to the registers. Call it in every scan, after them. *)
FUNCTION_BLOCK SP_Axis
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Status : ARRAY[0..35] OF WORD;   (* read from register 0 *)
    VelFactor : UINT := 1000;        (* the override, in thousandths *)
    Timeout : TIME := T#500ms;       (* several round trips of your Modbus client *)
END_VAR
VAR_OUTPUT
    Command : ARRAY[0..46] OF WORD;  (* write to register 100, in one request *)
END_VAR
VAR CONSTANT
    IDLE : INT := 0;
    ARMING : INT := 1;  (* Execute is low, until the daemon has seen it so *)
    SENT : INT := 2;
END_VAR
VAR
    Phase : INT;
    Beat, Number : UINT;
    DaemonBeat, RunHigh, RunLow, Failure : WORD;
    IsValid, IsEchoed, IsBeating, IsRestarted, HasEcho, HasBeat : BOOL;
    IsTakingOver, MustBrake : BOOL;
    EchoWatch, BeatWatch : TON;
END_VAR
    (* Our heartbeat moves on when it has been echoed, and with each new command. So an echo says
       that the daemon has seen Command as it is now, and that Status is newer than that. *)
    IsValid := (Status[0] = 16#1234) AND (Status[1] = 16#5678);
    IsEchoed := IsValid AND (Beat <> 0) AND (Status[27] = Command[0]);
    IsBeating := IsValid AND (Status[3] <> DaemonBeat);
    IsRestarted := IsValid AND ((Status[28] <> RunHigh) OR (Status[29] <> RunLow));
    EchoWatch(IN := NOT IsEchoed, PT := Timeout);
    BeatWatch(IN := NOT IsBeating, PT := Timeout);
    HasEcho := IsEchoed OR (HasEcho AND NOT EchoWatch.Q);
    HasBeat := IsBeating OR (HasBeat AND NOT BeatWatch.Q);
    Axis.Lost := EchoWatch.Q OR BeatWatch.Q;
    Axis.Ready := HasEcho AND HasBeat AND NOT IsRestarted;
    IF IsValid THEN
        DaemonBeat := Status[3];
        RunHigh := Status[28];
        RunLow := Status[29];
        Axis.State := WORD_TO_UINT(Status[4]);
        Axis.Online := (Status[5] & 16#1) <> 16#0;
        Axis.Referenced := (Status[5] & 16#2) <> 16#0;
        Axis.Locked := (Status[5] & 16#4) <> 16#0;
        Axis.FaultID := Status[6];
        Axis.Position := INT_TO_DINT(WORD_TO_INT(Status[10])) * 65536
            + UINT_TO_DINT(WORD_TO_UINT(Status[11]));
        Axis.AtRest := (Status[32] & 16#1) <> 16#0;
        (* CiA 402's "operation enabled". *)
        Axis.Powered := (Axis.State >= 2) AND (Axis.State <= 5) AND ((Status[30] & 16#6F) = 16#27);
    END_IF;

    (* Follow the command that is out. *)
    Failure := 16#0;
    MustBrake := FALSE;
    IF (Axis.Result = 16#1) AND IsRestarted THEN
        Failure := WORD#12;
    ELSIF (Axis.Result = 16#1) AND NOT Axis.Ready THEN
        Failure := WORD#1000;
    ELSIF IsEchoed AND (Phase = ARMING) AND NOT Axis.IsNew THEN
        Command[1] := 16#1;
        Phase := SENT;
    ELSIF IsEchoed AND (Phase = SENT) AND NOT Axis.IsNew THEN
        Command[1] := 16#0;
        Axis.Urgency := 0;
        IF Status[8] <> Command[3] THEN
            Phase := IDLE;
            Failure := WORD#1001;
        ELSIF Status[7] <> 16#1 THEN
            Phase := IDLE;
            IF Axis.Result = 16#1 THEN
                Axis.Result := Status[7];
                Axis.ErrorID := Status[9];
                MustBrake := IsTakingOver AND (Status[7] = 16#8);
            END_IF;
        END_IF;
    END_IF;
    IF (Failure <> 16#0) AND (Axis.Result = 16#1) THEN
        Axis.Result := 16#8;
        Axis.ErrorID := Failure;
        MustBrake := TRUE;
    END_IF;

    (* No move may go on that no block follows: one that a refused command was to take over
       from, or one that was lost sight of. The halt stays in Command until it gets through. *)
    IF MustBrake THEN
        IF Axis.Request.Code <> 8 THEN
            Axis.Request.Code := 7;
            Axis.Urgency := 2;
        ELSE
            Axis.Urgency := 3;
        END_IF;
        Axis.Request.Deceleration := 0;
        Axis.Request.BrakingJerk := 0;
        Axis.IsNew := TRUE;
    END_IF;

    IF Axis.IsNew THEN
        IsTakingOver := (Phase = SENT) OR ((Phase = ARMING) AND IsTakingOver);
        Number := SP_Next(Number);
        IF UINT_TO_WORD(Number) = Status[8] THEN
            Number := SP_Next(Number);
        END_IF;
        Command[2] := UINT_TO_WORD(Axis.Request.Code);
        Command[3] := UINT_TO_WORD(Number);
        Command[5] := 16#1;  (* aborting *)
        Command[6] := SP_High(Axis.Request.Position);
        Command[7] := SP_Low(Axis.Request.Position);
        Command[8] := SP_High(Axis.Request.Velocity);
        Command[9] := SP_Low(Axis.Request.Velocity);
        Command[10] := SP_High(Axis.Request.Acceleration);
        Command[11] := SP_Low(Axis.Request.Acceleration);
        Command[12] := SP_High(Axis.Request.Jerk);
        Command[13] := SP_Low(Axis.Request.Jerk);
        Command[18] := RunHigh;
        Command[19] := RunLow;
        Command[20] := SP_High(Axis.Request.Deceleration);
        Command[21] := SP_Low(Axis.Request.Deceleration);
        Command[22] := SP_High(Axis.Request.BrakingJerk);
        Command[23] := SP_Low(Axis.Request.BrakingJerk);
        Command[26] := BOOL_TO_WORD(Axis.Request.UntilStill);
        (* A halt or stop needs no edge of Execute, so it leaves at once. *)
        IF Axis.Urgency >= 2 THEN
            Command[1] := 16#1;
            Phase := SENT;
        ELSE
            Command[1] := 16#0;
            Phase := ARMING;
        END_IF;
    END_IF;
    IF IsEchoed OR Axis.IsNew OR (Beat = 0) THEN
        Beat := SP_Next(Beat);
    END_IF;
    Axis.IsNew := FALSE;
    Command[0] := UINT_TO_WORD(Beat);
    Command[46] := UINT_TO_WORD(VelFactor);
END_FUNCTION_BLOCK

(* PLCopen's Execute, for the blocks below. An ending shows while Execute stays high, and for at
   least one scan. A rising edge clears it in that very scan. *)
FUNCTION_BLOCK SP_Command
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
    Request : SP_REQUEST;
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Rising : R_TRIG;
    Ticket : UINT;
END_VAR
    Rising(CLK := Execute);
    IF Rising.Q OR NOT Execute THEN
        Done := FALSE;
        CommandAborted := FALSE;
        Error := FALSE;
        ErrorID := 16#0;
    END_IF;
    IF Rising.Q THEN
        Busy := FALSE;
        IF (Request.Urgency < 2) AND NOT Axis.Ready THEN
            ErrorID := WORD#1000;
        ELSIF (Axis.Stops > 0) AND (Request.Code <> 8) AND (Request.Code <> 2) THEN
            ErrorID := WORD#24;  (* stop_locked *)
        ELSIF Request.Urgency < Axis.Urgency THEN
            ErrorID := WORD#25;  (* busy *)
        ELSIF Request.Code = 0 THEN
            Done := TRUE;
        ELSE
            Ticket := SP_Next(Axis.Ticket);
            Axis.Ticket := Ticket;
            Axis.Request := Request;
            Axis.Urgency := Request.Urgency;
            Axis.IsNew := TRUE;
            Axis.Result := 16#1;
            Busy := TRUE;
        END_IF;
        Error := ErrorID <> 16#0;
    ELSIF Busy AND (Axis.Ticket <> Ticket) THEN
        Busy := FALSE;
        CommandAborted := TRUE;
        ErrorID := WORD#42;  (* superseded *)
    ELSIF Busy AND (Axis.Result <> 16#1) THEN
        Busy := FALSE;
        Done := Axis.Result = 16#2;
        CommandAborted := Axis.Result = 16#4;
        Error := NOT (Done OR CommandAborted);
        ErrorID := Axis.ErrorID;
    END_IF;
END_FUNCTION_BLOCK

(* Gives the drive torque while Enable is high. Once the torque has been lost, by a fault, a restart
   or another client, it comes back only with a new edge of Enable or with SP_Reset. *)
FUNCTION_BLOCK SP_Power
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Enable : BOOL;
END_VAR
VAR_OUTPUT
    Status, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
    Rising : R_TRIG;
    Resets : UINT;
    Refusal : WORD;
    Start, MustEnable : BOOL;
    MustDisable : BOOL := TRUE;
END_VAR
    Status := Axis.Ready AND Axis.Powered;
    Rising(CLK := Enable);
    IF Rising.Q OR (Resets <> Axis.Resets) THEN
        Resets := Axis.Resets;
        MustEnable := TRUE;
        Refusal := 16#0;
    END_IF;
    MustEnable := MustEnable AND Enable AND (Call.Busy OR NOT Status);
    MustDisable := MustDisable OR Enable;

    IF Start OR (Axis.Urgency > 1) OR NOT (Axis.Ready AND Axis.Online) THEN
        Start := FALSE;
    ELSIF MustEnable AND (Axis.Result <> 16#1) THEN
        Request.Code := 1;
        Start := TRUE;
        MustEnable := FALSE;
    ELSIF MustDisable AND NOT Enable AND NOT (Call.Busy AND (Request.Code = 2)) THEN
        Request.Code := 2;
        Start := TRUE;
    END_IF;
    Request.Urgency := 1;
    Call(Axis := Axis, Execute := Start, Request := Request);
    IF Call.Done THEN
        MustDisable := Enable OR (Request.Code <> 2);
        Refusal := 16#0;
    ELSIF Call.Error THEN
        Refusal := Call.ErrorID;
    END_IF;

    IF Axis.Lost THEN
        ErrorID := WORD#1000;
    ELSIF NOT Axis.Ready OR (Enable AND Status) OR NOT MustDisable THEN
        ErrorID := 16#0;
    ELSIF Enable AND (Axis.FaultID <> 16#0) THEN
        ErrorID := Axis.FaultID;
    ELSIF NOT Axis.Online THEN
        ErrorID := WORD#20;  (* offline *)
    ELSIF Enable AND (Refusal = 16#0) AND NOT (MustEnable OR Call.Busy) THEN
        ErrorID := WORD#43;  (* disabled *)
    ELSE
        ErrorID := Refusal;
    END_IF;
    Error := ErrorID <> 16#0;
END_FUNCTION_BLOCK

(* Lets the drive find its reference. *)
FUNCTION_BLOCK SP_Home
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
END_VAR
    Request.Code := 4;
    Call(Axis := Axis, Execute := Execute, Request := Request);
    Done := Call.Done;
    Busy := Call.Busy;
    CommandAborted := Call.CommandAborted;
    Error := Call.Error;
    ErrorID := Call.ErrorID;
END_FUNCTION_BLOCK

(* Moves to a position or by a distance. It takes over from a running move in flight. *)
FUNCTION_BLOCK SP_Move
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
    Position : DINT;      (* in modbus.position_unit_m *)
    Relative : BOOL;      (* Position is a distance from the present setpoint *)
    Velocity : DINT;      (* um/s; 0 for the axis's limit *)
    Acceleration : DINT;  (* mm/s2; likewise *)
    Jerk : DINT;          (* mm/s3; likewise *)
    UntilStill : BOOL;    (* Done waits until slider and base are within the tolerance *)
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
END_VAR
    IF Relative THEN
        Request.Code := 6;
    ELSE
        Request.Code := 5;
    END_IF;
    Request.Position := Position;
    Request.Velocity := Velocity;
    Request.Acceleration := Acceleration;
    Request.Jerk := Jerk;
    Request.UntilStill := UntilStill;
    Call(Axis := Axis, Execute := Execute, Request := Request);
    Done := Call.Done;
    Busy := Call.Busy;
    CommandAborted := Call.CommandAborted;
    Error := Call.Error;
    ErrorID := Call.ErrorID;
END_FUNCTION_BLOCK

(* Brakes to a standstill. A new move may follow. *)
FUNCTION_BLOCK SP_Halt
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
    Deceleration : DINT;  (* mm/s2; 0 for the move's own *)
    Jerk : DINT;          (* mm/s3; likewise *)
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
END_VAR
    Request.Code := 7;
    Request.Urgency := 2;
    Request.Deceleration := Deceleration;
    Request.BrakingJerk := Jerk;
    Call(Axis := Axis, Execute := Execute, Request := Request);
    Done := Call.Done;
    Busy := Call.Busy;
    CommandAborted := Call.CommandAborted;
    Error := Call.Error;
    ErrorID := Call.ErrorID;
END_FUNCTION_BLOCK

(* Brakes to a standstill and locks the axis. SP_Reset lifts the lock, once Execute is low. *)
FUNCTION_BLOCK SP_Stop
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
    Deceleration : DINT;  (* mm/s2; 0 for the axis's limit *)
    Jerk : DINT;          (* mm/s3; likewise *)
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
    IsHeld : BOOL;
END_VAR
    IF Execute AND NOT IsHeld THEN
        Axis.Stops := Axis.Stops + 1;
    ELSIF IsHeld AND NOT Execute THEN
        Axis.Stops := Axis.Stops - 1;
    END_IF;
    IsHeld := Execute;
    Request.Code := 8;
    Request.Urgency := 3;
    Request.Deceleration := Deceleration;
    Request.BrakingJerk := Jerk;
    Call(Axis := Axis, Execute := Execute, Request := Request);
    Done := Call.Done;
    Busy := Call.Busy;
    CommandAborted := Call.CommandAborted;
    Error := Call.Error;
    ErrorID := Call.ErrorID;
END_FUNCTION_BLOCK

(* Clears a fault or the lock of a stop, and lets SP_Power give torque again. *)
FUNCTION_BLOCK SP_Reset
VAR_IN_OUT
    Axis : SP_AXIS_REF;
END_VAR
VAR_INPUT
    Execute : BOOL;
END_VAR
VAR_OUTPUT
    Done, Busy, CommandAborted, Error : BOOL;
    ErrorID : WORD;
END_VAR
VAR
    Request : SP_REQUEST;
    Call : SP_Command;
    Ended : R_TRIG;
END_VAR
    (* With nothing to clear, a command would only take over from a running move. *)
    IF Axis.Locked OR (Axis.FaultID <> 16#0) THEN
        Request.Code := 3;
    ELSE
        Request.Code := 0;
    END_IF;
    Call(Axis := Axis, Execute := Execute, Request := Request);
    Done := Call.Done;
    Busy := Call.Busy;
    CommandAborted := Call.CommandAborted;
    Error := Call.Error;
    ErrorID := Call.ErrorID;
    Ended(CLK := Done);
    IF Ended.Q THEN
        Axis.Resets := SP_Next(Axis.Resets);
    END_IF;
END_FUNCTION_BLOCK
