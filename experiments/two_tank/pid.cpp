// The algorithm of pycosim.blocks.PID with anti_windup = "rest_on_limit", bound to Python with pybind11.
#include <algorithm>
#include <pybind11/pybind11.h>

class Pid {
public:
    Pid(double kp, double ti, double td, double u_min, double u_max, double period)
        : kp(kp), ti(ti), td(td), u_min(u_min), u_max(u_max), period(period) {}

    double output(double error) const { return next(error).u; }

    void update(double error) {
        past = next(error);
        started = true;
    }

private:
    struct State {
        double error, integral, u;
    };

    State next(double error) const {
        double integral = past.integral, slope = 0;
        if (started) {
            if (u_min < past.u && past.u < u_max) integral += kp / ti * period * (error + past.error) / 2;
            slope = (error - past.error) / period;
        }
        return {error, integral, std::clamp(kp * (error + td * slope) + integral, u_min, u_max)};
    }

    const double kp, ti, td, u_min, u_max, period;
    State past{};
    bool started = false;
};

PYBIND11_MODULE(native_pid, module) {
    pybind11::class_<Pid>(module, "Pid", pybind11::module_local())
        .def(pybind11::init<double, double, double, double, double, double>())
        .def("output", &Pid::output)
        .def("update", &Pid::update);
}
