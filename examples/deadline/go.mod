module example.com/deadline

go 1.26.0

require github.com/prorata-router/prorata v0.0.0

replace github.com/prorata-router/prorata => ../..
