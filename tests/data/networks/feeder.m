function mpc = feeder
% A made-up feeder in ohms and kW, converted below as MATPOWER's distribution cases are.
mpc.version = '2';
mpc.baseMVA = 10;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	20	1	1.1	0.9;
	30	1	1200.5	400	0	0.25	1	1	0	20	1	1.1	0.9;
	20	1	800	-150.5	0	0	1	1	0	20	1	1.1	0.9;	% a remark; with [brackets]
	40	2	300	100	0	0	1	1	0	20	1	1.1	0.9;
];

mpc.gen = [
	10	0	0	Inf	-Inf	1.02	10	1	10	0;
	40	0.5	0	1.5	-1.5	1.01	10	1	1	0;
];

mpc.branch = [
	10	20	0.8	1.6	0	0	0	0	0	0	1	-360	360;
	20	30	1.2	2.0	0	0	0	0	0	0	1	-360	360;
	30	40	0.4	2.4	0	0	0	0	0.98	0	1	-360	360;
];

mpc.bus_name = {
	'Source';
	'Café Müller';
	'Mill''s yard';
	'Farm';
};

[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
